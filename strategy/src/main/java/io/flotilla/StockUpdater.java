package io.flotilla;

import io.flotilla.internal.graph.SavedVariables;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.internal.graph.Writers;
import io.flotilla.internal.replica.LocalUpdate;
import io.flotilla.internal.update.Gradient;
import io.flotilla.ops.internal.GraphEditor;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.Stream;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.framework.optimizers.Optimizer;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.family.TType;

/** Has a stock optimizer build the update. */
final class StockUpdater implements Updater {
  private final Graph graph;
  private final Optimizer stock;
  private final Map<Var, Var> standIns = new HashMap<>();

  StockUpdater(Graph graph, Optimizer stock) {
    this.graph = graph;
    this.stock = stock;
  }

  @Override
  public <T extends TType> Optional<Variable<T>> slot(Output<T> variable, String name) {
    Var standIn = standIns.get(new Var((GraphOperation) variable.op()));
    return stock.getSlot(standIn == null ? variable : standIn.op().output(0), name);
  }

  /** Stock optimizers cannot update a resource variable, or name a slot after a scoped one. */
  @Override
  public List<Var> prepareSlots(Ops own, Set<Var> trained, List<Var> shared) {
    for (Var variable : trained) {
      if (variable.isResource() || variable.name().contains("/")) {
        Var standIn = variable.companion(own, variable.name().replace('/', '.') + "-copy", false);
        standIns.put(variable, standIn);
        SavedVariables.of(graph).neverSave(standIn);
      }
    }
    VariableRegistry.of(graph).claim(standIns.values());
    return List.of();
  }

  @Override
  public LocalUpdate.Built update(
      Ops own,
      Op ready,
      List<Gradient> gradients,
      String name,
      Function<Schedule, Operand<TFloat32>> rateOf) {
    Ops when = own.withControlDependencies(ready);
    List<GradAndVar<? extends TType>> pairs = new ArrayList<>();
    Map<String, Gradient> byName = new HashMap<>();
    for (Gradient gradient : gradients) {
      Var variable = gradient.variable();
      Var target = standIns.getOrDefault(variable, variable);
      Op before = target.equals(variable) ? ready : target.assign(own, variable.read(when));
      pairs.add(
          new GradAndVar<>(
              variable
                  .beside(own.withControlDependencies(before))
                  .identity(gradient.values())
                  .asOutput(),
              target.handle()));
      byName.put(target.name(), gradient);
    }
    Set<Var> old = Set.copyOf(Var.all(graph));
    Op applied = stock.applyGradients(pairs, name + "-local");
    List<Var> made = Var.all(graph).stream().filter(v -> !old.contains(v)).toList();
    orderBiasTerms(made);
    VariableRegistry.of(graph).claimAsSlots(made);
    VariableRegistry.of(graph)
        .claimAsPrivate(made.stream().filter(slot -> !isShared(slot, byName)).toList());
    List<Op> ops = new ArrayList<>(List.of(applied));
    for (Gradient gradient : gradients) {
      Var standIn = standIns.get(gradient.variable());
      if (standIn != null) {
        // A resource variable would share the stand-in's buffer, which the next step overwrites.
        Operand<TType> value = standIn.read(own.withControlDependencies(applied));
        Var variable = gradient.variable();
        ops.add(
            variable.assign(
                own, variable.isResource() ? variable.beside(own).deepCopy(value) : value));
      }
    }
    return new LocalUpdate.Built(
        ops, made.stream().filter(slot -> isShared(slot, byName)).toList());
  }

  /**
   * The stock Adam and Adamax advance their bias terms in no order with the updates that read them.
   * That nearly always happens first, since it needs no gradient. Here it always does, so that a
   * run repeats and all workers take the same step.
   */
  private void orderBiasTerms(List<Var> made) {
    GraphEditor.of(graph).ifPresent(editor -> made.forEach(slot -> orderReads(editor, slot)));
  }

  private static void orderReads(GraphEditor editor, Var term) {
    List<GraphOperation> advances =
        Writers.updating(term).stream().filter(op -> op.type().equals("Assign")).toList();
    for (GraphOperation cast : term.op().consumers()) {
      for (GraphOperation update : cast.consumers()) {
        if (cast.type().equals("Cast") && update.type().matches("ApplyAdam|ApplyAdaMax")) {
          // TensorFlow drops a cast that changes nothing, and what that waits for with it.
          for (GraphOperation op : List.of(cast, update)) {
            editor.setControlInputs(
                op, Stream.concat(op.controlInputs().stream(), advances.stream()).toList());
          }
        }
      }
    }
  }

  /** A slot is named after its variable, a hyphen, and its own name. The rest belong to all. */
  private static boolean isShared(Var slot, Map<String, Gradient> byName) {
    Gradient owner =
        byName.get(slot.name().substring(0, Math.max(0, slot.name().lastIndexOf('-'))));
    return owner == null || owner.isShared();
  }
}
