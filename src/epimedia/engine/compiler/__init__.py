"""A model's expressions to machine code, through llvmlite."""
