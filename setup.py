"""Ship the top-level ``templates/`` folder inside the package, as ``symidg/templates``."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["symidg", "symidg.*"]), "symidg.templates"],
    package_dir={"symidg.templates": "templates"},
    package_data={"symidg": ["py.typed"], "symidg.templates": ["**/*"]},
    include_package_data=False,
)
