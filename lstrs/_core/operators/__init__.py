"""The one place where a user's operator is adapted, checked and counted."""

from .operator import Operator, as_operator, as_symmetric, checked_product, is_operator
from .products import Product

__all__ = ["Operator", "Product", "as_operator", "as_symmetric", "checked_product", "is_operator"]
