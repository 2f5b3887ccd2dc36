"""Models of real size, each with the special-purpose method that its users would otherwise pick."""
