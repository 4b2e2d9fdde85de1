"""What the sensor checks cost, in a few words, for the terminal and the report."""

from pems.base.errors import count
from pems.base.figures import stated
from pems.monitoring.sensor_evaluation import SensorEvaluation


def summary(result: SensorEvaluation) -> str:
    table, budget = result.table, result.model.sensor_submodel.design.budget
    operating = table[table["operating_hours"] > 0]
    days, lost = operating["day"].nunique(), operating.loc[operating["voids_day"], "day"].nunique()
    text = f"{table['day'].min()} to {table['day'].max()}: {count(days, 'operating day')}. "
    if result.void_hours:
        on = f", on {count(lost, 'day')}" if lost else ""
        text += f"The sensor checks void {stated(round(result.void_hours, 1) or 0.1)} h of operation{on}."
    else:
        text += "The sensor checks void no data beyond missing values and envelope exceedances."
    if not budget:
        return text
    return f"{text} A disagreement that moves no emission by more than {stated(100 * budget)} % is only an advisory."
