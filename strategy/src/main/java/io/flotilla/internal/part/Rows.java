package io.flotilla.internal.part;

import io.flotilla.internal.graph.Var;
import org.tensorflow.Operand;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TType;

/** The rows of a table that have the given indices, of which none is given twice. */
public record Rows(Operand<TInt64> indices) implements Part {
  @Override
  public Shape shapeIn(Var table) {
    return table.shape().tail().prepend(Shape.UNKNOWN_SIZE);
  }

  @Override
  public Operand<TType> read(Ops tf, Var table) {
    Ops here = table.beside(tf);
    return table.isResource()
        ? Var.untyped(here.resourceGather(table.handle(), indices, table.type()))
        : here.gather(table.handle(), indices, here.constant(0));
  }

  @Override
  public Op assign(Ops tf, Var table, Operand<?> value) {
    Ops here = table.beside(tf);
    return table.isResource()
        ? here.resourceScatterUpdate(table.handle(), indices, value)
        : here.scatterUpdate(table.handle(), indices, Var.untyped(value));
  }

  /** Adds a value to these rows of a table. */
  public Op add(Ops tf, Var table, Operand<TType> value) {
    Ops here = table.beside(tf);
    return table.isResource()
        ? here.resourceScatterAdd(table.handle(), indices, value)
        : here.scatterAdd(table.handle(), indices, value);
  }
}
