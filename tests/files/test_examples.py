import gzip
import runpy
import shutil
from pathlib import Path

from planner.book.targeting import tests_in as parts_of
from planner.files.inputs import read_inputs

EXAMPLES = Path(__file__).parents[2] / "examples"
AD_MANAGER = EXAMPLES / "ad-manager"


def test_the_example_supply_names_just_the_example_s_contracts():
    book, [supply] = read_inputs(EXAMPLES / "contracts.csv", [EXAMPLES / "supply.csv"])
    named = set("|".join(supply.table.collect()["eligible"]).split("|")) - {""}
    assert named == {contract.id for contract in book.contracts}
    assert book.warnings == supply.warnings == ()


def test_the_example_logs_hold_every_value_that_the_example_export_targets():
    book, [logs] = read_inputs(AD_MANAGER / "line-items.csv", [AD_MANAGER / "traffic"])
    table = logs.table.collect()
    assert len(book.contracts) == 6 and sum(book.delivered.values()) > 0
    for test in (test for contract in book.contracts for test in parts_of(contract.targeting)):
        assert test.values <= set(table[f"attribute:{test.attribute}"].str.to_lowercase())


def test_the_generated_examples_are_what_their_script_writes(tmp_path):
    def logs(folder):
        return {path.name: gzip.decompress(path.read_bytes()) for path in folder.glob("*/*.gz")}

    runpy.run_path(shutil.copy(AD_MANAGER / "generate.py", tmp_path), run_name="__main__")
    assert logs(tmp_path) == logs(AD_MANAGER)
    assert (tmp_path / "line-items.csv").read_text() == (AD_MANAGER / "line-items.csv").read_text()
