"""The CEMS specifications: PS-11 and Procedure 2, PS-18 and Procedure 6, and PS-1.

A test is a function of its rows, its specification's limits and what the tester states. It yields its
requirements, criteria, figures and findings in the order of the rule, and `judged` makes a `Result` of them.
`pems.cems` reads the rows and checks the options, by the types that these functions declare.
"""

__all__: list[str] = []
