"""QuantLib's methods of a process in one dimension, on arrays."""

from abc import ABC, abstractmethod

import numpy as np

from qlext.arrays import Array, Numbers


class ScalarProcess(ABC):
    """A diffusion dx = drift dt + diffusion dW whose coefficients do not depend on time.

    `ql.StochasticProcess1D` cannot be subclassed in Python, so this has its methods under the same names. Their
    docstrings serve the subclasses.
    """

    @abstractmethod
    def drift(self, t: float, x: Numbers) -> Array:
        """The drift of the state.

        Parameters
        ----------
        t : float
            The time in years, on which the result does not depend.
        x : float or array
            The state.

        Returns
        -------
        float or array
            The coefficient of dt, per year.
        """

    @abstractmethod
    def diffusion(self, t: float, x: Numbers) -> Numbers:
        """The volatility of the state.

        Parameters
        ----------
        t : float
            The time in years, on which the result does not depend.
        x : float or array
            The state.

        Returns
        -------
        float or array
            The coefficient of dW, per square root of a year.
        """

    @abstractmethod
    def expectation(self, t0: float, x0: Numbers, dt: Numbers) -> Array:
        """The exact mean of the state after a step.

        Parameters
        ----------
        t0 : float
            The start in years, on which the result does not depend.
        x0 : float or array
            The state at the start.
        dt : float or array
            The length of the step, in years.

        Returns
        -------
        float or array
            The mean at `t0 + dt`, given `x0`.
        """

    @abstractmethod
    def variance(self, t0: float, x0: Numbers, dt: Numbers) -> Array:
        """The exact variance of the state after a step.

        Parameters
        ----------
        t0 : float
            The start in years, on which the result does not depend.
        x0 : float or array
            The state at the start.
        dt : float or array
            The length of the step, in years.

        Returns
        -------
        float or array
            The variance at `t0 + dt`, given `x0`.
        """

    def stdDeviation(self, t0: float, x0: Numbers, dt: Numbers) -> Array:
        """The exact standard deviation of the state after a step.

        Parameters
        ----------
        t0 : float
            The start in years, on which the result does not depend.
        x0 : float or array
            The state at the start.
        dt : float or array
            The length of the step, in years.

        Returns
        -------
        float or array
            The square root of `variance`.
        """
        return np.sqrt(self.variance(t0, x0, dt))
