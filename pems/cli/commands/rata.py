"""`pems rata`"""

from pems.cli.stack_tests import stack_test_command

rata = stack_test_command("rata", "Evaluate the yearly relative accuracy test audit (PS-16 9.4).")
