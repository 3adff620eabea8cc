"""A program that has VTK rewrite a legacy file as VTU: vtk_to_vtu.py SOURCE TARGET.

It imports nothing of the package, so that it starts quickly and without MPI.
"""

import sys

from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter


def convert(source: str, target: str) -> str:
    """Returns VTK's complaints. After any, what it has read may hold values that the file does not."""
    complaints = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(complaints)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    reader, grid, writer = vtkDataSetReader(), vtkAppendFilter(), vtkXMLUnstructuredGridWriter()
    reader.SetFileName(source)
    for kind in "Scalars", "Vectors", "Normals", "Fields":
        getattr(reader, f"ReadAll{kind}On")()
    reader.Update()
    if not complaints.GetOutput() and not reader.GetOutput().CheckAttributes():
        grid.SetInputData(reader.GetOutput())
        writer.SetInputConnection(grid.GetOutputPort())
        writer.SetFileName(target)
        writer.SetCompressorTypeToNone()
        writer.SetHeaderTypeToUInt64()
        writer.EncodeAppendedDataOff()
        writer.Write()
    return complaints.GetOutput()


if __name__ == "__main__":
    sys.exit(convert(*sys.argv[1:]) or 0)
