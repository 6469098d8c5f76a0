import pytest

from jbspec.model.equalities import count_parameters, substitute_equalities
from jbspec.model.errors import JbspecError
from jbspec.model.ir import Constraint, Parameter
from jbspec.model.syntax import parse, to_text
from tests.engine.random_models import model_of


def constrained(*equalities, parameters=()):
    constraints = tuple(Constraint(parse(left), "==", parse(right)) for left, right in equalities)
    return model_of("x y z", cells={"x": "a", "y": "b", "z": "c"}, constraints=constraints, parameters=parameters)


def test_an_equality_is_substituted_and_its_parameter_becomes_derived():
    model = substitute_equalities(constrained(("a", "2 * b"), ("b", "exp(c)")))
    assert model.parameter_names == ("c",) and not model.constraints
    assert to_text(model.expanded_derived["a"]) == "2 * exp(c)"


@pytest.mark.parametrize(
    ("equalities", "count"),
    [([("a", "b"), ("b", "c"), ("c", "a")], 1), ([("a * b", "c^2")], 2), ([("a", "k^2"), ("b", "k")], 2)],
)
def test_the_count_is_net_of_equalities_that_restrict(equalities, count):
    listed = tuple(Parameter("k") for _, right in equalities if right == "k")
    assert count_parameters(constrained(*equalities, parameters=listed)) == count


def test_a_misspelt_name_in_an_equality_is_no_new_parameter():
    with pytest.raises(JbspecError, match=r"'aa' is not a parameter of the model. Did you mean 'a'"):
        constrained(("aa", "b"))


def test_the_bound_of_a_solved_parameter_still_holds():
    model = substitute_equalities(constrained(("a", "b - c"), parameters=(Parameter("a", lower=1.0),)))
    assert [to_text(constraint.slack) for constraint in model.constraints] == ["b - c - 1"]


def test_equalities_that_contradict_are_refused():
    with pytest.raises(JbspecError, match="can never hold"):
        constrained(("a", "1"), ("a", "2"))
