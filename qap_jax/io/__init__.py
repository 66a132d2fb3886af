"""Reading problems and solutions from files, and writing them. Nothing here needs JAX."""

from typing import TYPE_CHECKING

from qap_jax.system.lazy import declared_imports, importer

if TYPE_CHECKING:
    from qap_jax.io.answers.reading import SolutionCheck as SolutionCheck
    from qap_jax.io.answers.reading import check_solution as check_solution
    from qap_jax.io.answers.reading import read_solution as read_solution
    from qap_jax.io.answers.writing import SOLUTION_SUFFIXES as SOLUTION_SUFFIXES
    from qap_jax.io.answers.writing import solution_record as solution_record
    from qap_jax.io.answers.writing import write_records as write_records
    from qap_jax.io.answers.writing import write_solution as write_solution
    from qap_jax.io.atomic import check_writable as check_writable
    from qap_jax.io.atomic import write_atomically as write_atomically
    from qap_jax.io.cache import cache_dir as cache_dir
    from qap_jax.io.loading import load as load
    from qap_jax.io.notes import InputNote as InputNote
    from qap_jax.io.qaplib.archive import QAPLIB_URL as QAPLIB_URL
    from qap_jax.io.qaplib.archive import download as download
    from qap_jax.io.qaplib.catalogue import best_known as best_known
    from qap_jax.io.qaplib.dat import format_qaplib as format_qaplib
    from qap_jax.io.qaplib.dat import write_qaplib as write_qaplib
    from qap_jax.io.qaplib.generators import KINDS as KINDS
    from qap_jax.io.qaplib.generators import generate as generate

_MODULES = declared_imports(__name__)
__all__ = sorted(name for names in _MODULES.values() for name in names)
__getattr__ = importer(__name__, _MODULES)
