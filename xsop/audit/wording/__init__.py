"""Every sentence that a user reads: that of each finding, and the verdict.

A finding's symptom chooses its sentence. One without a symptom, or with a new one, gets a general sentence.
"""

from xsop.audit.series.record import Record
from xsop.audit.wording import causes, changes, features, losses, values  # noqa: F401  (they register their sentences)
from xsop.audit.wording.phrases import Phrases, sentence
from xsop.audit.wording.places import Places
from xsop.results.audit import Finding


def message(finding: Finding, record: Record, places: Places) -> str:
    """What a user reads of a finding."""
    return sentence(finding.symptom, Phrases(finding, record, places)) + "."
