"""Planning the analyser campaign and the stack test from a unit's process history."""

from pems.development.planning.campaign import Plan as Plan, plan as plan
