"""What a decoder is asked to do. Everything that differs between classes and values is in one object for each."""

from bcidl.layout import TaskName
from bcidl.tasks.base import Scores, Task
from bcidl.tasks.classification import Classification
from bcidl.tasks.pretraining import Pretraining
from bcidl.tasks.regression import Regression

__all__ = ["TASKS", "Scores", "Task"]

TASKS: dict[TaskName, Task] = {task.name: task for task in (Classification(), Regression(), Pretraining())}
