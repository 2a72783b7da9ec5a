within;
package ModelicaServices "What the Modelica Standard Library leaves to each tool, as daec supplies it"
  constant String target = "daec";

  package Machine "The limits of double precision, and of 32-bit integers"
    final constant Real eps = 2.220446049250313e-16;
    final constant Real small = 2.2250738585072014e-308;
    final constant Real inf = 1.7976931348623157e308;
    final constant Integer Integer_inf = 2147483647;
  end Machine;

  package Types
    type SolverMethod = String;
  end Types;

  package Animation "daec draws nothing"
    model Shape
      extends Modelica.Utilities.Internal.PartialModelicaServices.Animation.PartialShape;
    end Shape;

    model Surface
      extends Modelica.Utilities.Internal.PartialModelicaServices.Animation.PartialSurface;
    end Surface;

    model Vector
      extends Modelica.Utilities.Internal.PartialModelicaServices.Animation.PartialVector;
    end Vector;
  end Animation;

  package ExternalReferences
    pure function loadResource "The absolute path that a URI or a file name stands for"
      input String uri;
      output String fileReference;
      external "builtin" fileReference = loadResource(uri);
    end loadResource;
  end ExternalReferences;

  package System
    impure function exit "Ends the run"
      input Integer status = 0;
      external "C" exit(status) annotation(Include = "#include <stdlib.h>");
    end exit;
  end System;
end ModelicaServices;
