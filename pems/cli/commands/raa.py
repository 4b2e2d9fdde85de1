"""`pems raa`"""

from pems.cli.stack_tests import stack_test_command

raa = stack_test_command("raa", "Evaluate the quarterly relative accuracy audit (PS-16 9.3).")
