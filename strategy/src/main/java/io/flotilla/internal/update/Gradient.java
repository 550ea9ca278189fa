package io.flotilla.internal.update;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.internal.gradient.RowGradient;
import io.flotilla.internal.graph.Placement;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.internal.part.Part;
import io.flotilla.internal.part.Rows;
import io.flotilla.internal.part.Whole;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TType;

/**
 * A variable with its gradient.
 *
 * @param rows those that the values are for, each once, or null if they are for the whole variable
 */
public record Gradient(Var variable, Operand<TType> values, @Nullable Operand<TInt64> rows) {
  /** Takes a gradient as it is. */
  public static Gradient dense(Var variable, Operand<?> values) {
    return new Gradient(variable, Var.untyped(values), null);
  }

  /** Keeps a table's gradient to the rows that were looked up, or refuses it by name. */
  public static Gradient sparse(Ops tf, Var table, Operand<?> dense) {
    // A resource variable's lookups follow it to the host. A plain one would be copied to them.
    checkArgument(
        table.isResource() || Placement.isOnHost(table),
        "Only the CPU can update '%s' sparsely: make it, and its lookups, on /CPU:0",
        table.name());
    Placement.expect("SparseApplyMomentum", table);
    RowGradient rows = ScaledRows.of(tf, table, dense);
    return new Gradient(table, rows.values(), rows.rows());
  }

  /** Returns whether rounds average the variable. */
  public boolean isShared() {
    return !VariableRegistry.of(variable.op().env()).isPrivate(variable);
  }

  /** Returns the part of the variable, and of each of its slots, that an update changes. */
  Part part() {
    return rows == null ? new Whole() : new Rows(rows);
  }

  /** Returns this multiplied by a scalar of any type. */
  Gradient times(Ops tf, Operand<?> factor) {
    return new Gradient(variable, variable.beside(tf).math.mul(values, typed(tf, factor)), rows);
  }

  /** Returns a number of the variable's type, on its device. */
  Operand<TType> constant(Ops tf, float number) {
    return typed(tf, variable.beside(tf).constant(number));
  }

  /** Casts a value to the variable's type, if it has another. */
  Operand<TType> typed(Ops tf, Operand<?> value) {
    return Var.untyped(
        value.asOutput().dataType() == variable.dataType()
            ? value
            : variable.beside(tf).dtypes.cast(value, variable.type()));
  }
}
