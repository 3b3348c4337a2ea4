"""Results, their text and their JSON."""

import copyreg

from symidg.run.results.result import Result
from symidg.run.results.storage import result_from_json

# A result travels between processes as its JSON, which keeps its arrays read-only.
copyreg.pickle(Result, lambda result: (result_from_json, (result.to_json(),)))
