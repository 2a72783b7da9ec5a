// Declarations of some of the external functions that daec has built in.
package Externals
  class Curve
    extends ExternalObject;
    function constructor
      input Real table[:, :];
      input Integer smoothness, extrapolation;
      output Curve it;
    external "C" it = ModelicaStandardTables_CombiTable1D_init2("", "", table, size(table, 1), 2, {2}, 1, smoothness, extrapolation, 0);
    end constructor;
    function destructor
      input Curve it;
    external "C" ModelicaStandardTables_CombiTable1D_close(it);
    end destructor;
  end Curve;

  class Surface
    extends ExternalObject;
    function constructor
      input Real table[:, :];
      input Integer smoothness, extrapolation;
      output Surface it;
    external "C" it = ModelicaStandardTables_CombiTable2D_init2("", "", table, size(table, 1), size(table, 2), smoothness, extrapolation, 0);
    end constructor;
    function destructor
      input Surface it;
    external "C" ModelicaStandardTables_CombiTable2D_close(it);
    end destructor;
  end Surface;

  class Course
    extends ExternalObject;
    function constructor
      input Real table[:, :];
      input Integer smoothness, extrapolation;
      output Course it;
    external "C" it = ModelicaStandardTables_CombiTimeTable_init2("", "", table, size(table, 1), 2, 0.1, {2}, 1, smoothness, extrapolation, 0.15, 1, 0);
    end constructor;
    function destructor
      input Course it;
    external "C" ModelicaStandardTables_CombiTimeTable_close(it);
    end destructor;
  end Course;

  function curve
    input Curve it;
    input Real u, rate, second;
    output Real y;
  external "C" y = ModelicaStandardTables_CombiTable1D_getDer2Value(it, 1, u, rate, second);
  end curve;

  function surface
    input Surface it;
    input Real u, v, du, dv, ddu, ddv;
    output Real y;
  external "C" y = ModelicaStandardTables_CombiTable2D_getDer2Value(it, u, v, du, dv, ddu, ddv);
  end surface;

  function course
    input Course it;
    input Real t, next, before;
    output Real y;
  external "C" y = ModelicaStandardTables_CombiTimeTable_getValue(it, 1, t, next, before);
  end course;

  function next
    input Course it;
    input Real t;
    output Real y;
  external "C" y = ModelicaStandardTables_CombiTimeTable_nextTimeEvent(it, t);
  end next;

  function random
    input Integer state[33];
    output Real y;
    output Integer after[33];
  external "C" ModelicaRandom_xorshift1024star(state, after, y);
  end random;

  impure function seed
    input Integer state[33];
    output Integer id = 7;
  external "C" ModelicaRandom_setInternalState_xorshift1024star(state, 33, 7);
  end seed;

  impure function draw
    input Integer id;
    output Real y;
  external "C" y = ModelicaRandom_impureRandom_xorshift1024star(id);
  end draw;

  function spectrum
    input Real u[6];
    output Real amplitudes[4], phases[4];
    output Integer info;
  protected
    Real work[1];
  external "C" info = ModelicaFFT_kiss_fftr(u, 6, work, 1, amplitudes, phases);
  end spectrum;

  function solve
    input Real a[2, 2], b[2];
    output Real x[2] = b;
  protected
    Real factors[2, 2] = a;
    Integer pivots[2], info;
  external "FORTRAN 77" dgesv(2, 1, factors, 2, pivots, x, 2, info);
  end solve;

  function hash
    input String text;
    output Integer y;
  external "C" y = ModelicaStrings_hashString(text);
  end hash;
end Externals;
