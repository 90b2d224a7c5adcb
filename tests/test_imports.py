"""Each module can be read after those that it imports."""

from graphlib import CycleError, TopologicalSorter

import grimp
import pytest


def test_no_module_imports_itself_by_way_of_others():
    """Imports inside functions count, and so do those made only for typing."""
    graph = grimp.build_graph("mosaik_nctc", exclude_type_checking_imports=False, cache_dir=None)
    imported = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "mosaik_nctc.simulation.loop" in set().union(*imported.values())
    try:
        TopologicalSorter(imported).prepare()
    except CycleError as circle:
        pytest.fail(" imports ".join(reversed(circle.args[1])))
