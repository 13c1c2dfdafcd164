"""A Griffe extension for the manual's reference: a comment beside a field is its docstring."""

import ast

import griffe


class FieldComments(griffe.Extension):
    def on_attribute_instance(self, *, node, attr, **_):
        if not isinstance(node, ast.AnnAssign) or attr.docstring:
            return
        comment = attr.lines[-1].encode()[node.end_col_offset :].decode().strip()
        if comment.startswith("# ") and not comment.startswith(("# type:", "# noqa")):
            attr.docstring = griffe.Docstring(comment[2:], parent=attr)

    def on_class_members(self, *, cls, **_):
        """Show a default only if it is a literal. Any other value is how the field is made."""
        literal = str | griffe.ExprTuple
        for member in cls.members.values():
            if isinstance(member, griffe.Attribute) and not isinstance(member.value, literal):
                member.value = None
