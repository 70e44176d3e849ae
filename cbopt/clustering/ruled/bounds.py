"""Lower bounds for free centres under rules. A bound without the rules holds with them too."""

from dataclasses import replace

from cbopt.certificates import Certificate
from cbopt.certificates.free_centers import least_service
from cbopt.clustering.bounds import certify
from cbopt.clustering.partition import Partition
from cbopt.control import Run
from cbopt.problem import PointProblem


def service_bound(problem: PointProblem) -> Certificate:
    if problem.service is None or problem.data is None:
        return Certificate()
    return Certificate("service", least_service(problem))


def lower_bound(problem: PointProblem, partition: Partition, run: Run) -> Certificate:
    travel = certify.lower_bound(problem, partition, run.for_subproblem())
    if travel.kind == "none":
        return travel
    return replace(travel, bound=travel.bound + problem.mean_service)
