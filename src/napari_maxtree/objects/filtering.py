"""From a tree to a result: the path that the docks, recipes and the command all take."""

from dataclasses import dataclass

from ..operators.painting import NodeImage
from ..operators.selection import Criteria
from ..tree import Tree


@dataclass(frozen=True)
class FilterSettings:
    """All that turns a tree into a result."""

    criteria: Criteria
    rule: str = "direct"
    output: str = "filtered"
    innermost: bool = False

    def apply(self, tree: Tree) -> NodeImage:
        keep = tree.select(self.criteria)
        return tree.lazy(keep, self.rule, output=self.output, innermost=self.innermost)
