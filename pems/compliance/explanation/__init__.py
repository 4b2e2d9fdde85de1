"""Why one hour has its value, and why it was valid or not."""

from pems.compliance.explanation.hour import Explanation as Explanation
from pems.compliance.explanation.sources import explain as explain
