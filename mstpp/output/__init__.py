"""The results folder: its files, and writing them whole or not at all. This serves the commands, and is private."""

from mstpp._core.atomic import whole_file
from mstpp.output.folder import check_folder, results_folder
from mstpp.output.formats import write_csv, write_json
from mstpp.output.results import RESULT_FILES, describe_events, write_results

__all__ = [
    "RESULT_FILES",
    "check_folder",
    "describe_events",
    "results_folder",
    "whole_file",
    "write_csv",
    "write_json",
    "write_results",
]
