"""From a decoder's outputs to steady commands, by small parts that compose from a file."""

from bcidl.runtime.control.controller import Command, Controller
from bcidl.runtime.settings import load_control

__all__ = ["Command", "Controller", "load_control"]
