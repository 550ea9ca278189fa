package io.flotilla;

import io.flotilla.internal.graph.Var;
import io.flotilla.internal.replica.LocalUpdate;
import io.flotilla.internal.update.Formula;
import io.flotilla.internal.update.Gradient;
import io.flotilla.internal.update.Slots;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.Function;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TType;

/** Updates by one of Flotilla's own formulas, at the rate of a schedule. */
final class FormulaUpdater implements Updater {
  private final Formula formula;
  private final Schedule schedule;
  private final Slots slots = new Slots();

  FormulaUpdater(Formula formula, Schedule schedule) {
    this.formula = formula;
    this.schedule = schedule;
  }

  @Override
  public <T extends TType> Optional<Variable<T>> slot(Output<T> variable, String name) {
    return slots
        .find(new Var((GraphOperation) variable.op()), name)
        .filter(slot -> slot.isFloat() && !slot.isResource())
        .map(slot -> new Variable<T>(slot.op()));
  }

  @Override
  public List<Var> prepareSlots(Ops own, Set<Var> trained, List<Var> shared) {
    trained.forEach(weight -> formula.addSlots(own, weight, slots));
    return shared.stream().flatMap(weight -> slots.of(weight).stream()).toList();
  }

  @Override
  public LocalUpdate.Built update(
      Ops own,
      Op ready,
      List<Gradient> gradients,
      String name,
      Function<Schedule, Operand<TFloat32>> rateOf) {
    List<Var> shared = new ArrayList<>();
    List<LocalUpdate.SparseUpdate> sparse = new ArrayList<>();
    for (Gradient gradient : gradients) {
      List<Var> ofWeight = slots.of(gradient.variable());
      Operand<TInt64> rows = gradient.rows();
      if (gradient.isShared()) {
        shared.addAll(ofWeight);
        if (rows != null) {
          List<Var> withRows = ofWeight.stream().filter(Var::isFloat).toList();
          sparse.add(new LocalUpdate.SparseUpdate(gradient.variable(), withRows, rows));
        }
      }
    }
    sparse.sort(Comparator.comparing(update -> update.table().name()));
    return new LocalUpdate.Built(
        formula.apply(own, ready, gradients, slots, rateOf.apply(schedule)), shared, sparse);
  }
}
