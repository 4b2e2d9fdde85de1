"""40 CFR 75.41 and 75.42 on paired hours, or on a model and its data. docs/part75.md describes it."""

from pems.compliance.part75.evaluation import Part75Test as Part75Test, evaluate_part75 as evaluate_part75
