"""The modules behind the scripts in benchmarks/. A subpackage is named after the script that it serves."""
