package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.internal.graph.SavedVariables;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.internal.graph.Writers;
import io.flotilla.internal.replica.LocalUpdate;
import io.flotilla.internal.step.UpdateRule;
import io.flotilla.ops.internal.GraphEditor;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Consumer;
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
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TType;

/**
 * Distributes any stock optimizer. Rounds average its slots as they would average momentum.
 *
 * <pre>{@code
 * Optimizer optimizer = new LocalWrapper(new Adam(graph, 0.001f));
 * }</pre>
 *
 * <p>The paper's guarantee is for momentum SGD, and says nothing of other optimizers.
 */
public final class LocalWrapper extends LocalOptimizer {
  private final Optimizer stock;
  private final Map<Var, Var> standIns = new HashMap<>();

  /** Wraps an optimizer, with {@link Worker#join()} and {@code Strategy.periodic(8)}. */
  public LocalWrapper(Optimizer stock) {
    this(builder(stock));
  }

  private LocalWrapper(Builder builder) {
    super(
        builder.options,
        "Local" + builder.stock.getOptimizerName(),
        builder.stock.getOptimizerName(),
        UpdateRule.OTHER);
    stock = builder.stock;
  }

  /** Starts a wrapper with every choice open. */
  public static Builder builder(Optimizer stock) {
    return new Builder(stock);
  }

  /** Returns a slot of the stock optimizer. */
  @Override
  public <T extends TType> Optional<Variable<T>> getSlot(Output<T> variable, String slotName) {
    Var standIn = standIns.get(new Var((GraphOperation) variable.op()));
    return stock.getSlot(standIn == null ? variable : standIn.op().output(0), slotName);
  }

  @Override
  public String getOptimizerName() {
    return "Local" + stock.getOptimizerName();
  }

  /** Stock optimizers cannot update a resource variable, or name a slot after a scoped one. */
  @Override
  List<Var> prepareSlots(Ops own, Set<Var> trained, List<Var> shared) {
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
  LocalUpdate.Built update(
      Ops own,
      Op ready,
      List<Update> updates,
      Operand<TInt64> stepsDone,
      String name,
      Consumer<Operand<?>> onRate) {
    Ops when = own.withControlDependencies(ready);
    List<GradAndVar<? extends TType>> pairs = new ArrayList<>();
    Map<String, Update> byName = new HashMap<>();
    for (Update update : updates) {
      Var variable = update.variable();
      Var target = standIns.getOrDefault(variable, variable);
      Op before = target.equals(variable) ? ready : target.assign(own, variable.read(when));
      pairs.add(
          new GradAndVar<>(
              variable
                  .beside(own.withControlDependencies(before))
                  .identity(update.gradient())
                  .asOutput(),
              target.handle()));
      byName.put(target.name(), update);
    }
    Set<Var> old = Set.copyOf(Var.all(graph));
    Op applied = stock.applyGradients(pairs, name + "-local");
    List<Var> made = Var.all(graph).stream().filter(v -> !old.contains(v)).toList();
    orderBiasTerms(made);
    VariableRegistry.of(graph).claimAsSlots(made);
    VariableRegistry.of(graph)
        .claimAsPrivate(made.stream().filter(slot -> !isShared(slot, byName)).toList());
    List<Op> ops = new ArrayList<>(List.of(applied));
    for (Update update : updates) {
      Var standIn = standIns.get(update.variable());
      if (standIn != null) {
        // A resource variable would share the stand-in's buffer, which the next step overwrites.
        Operand<TType> value = standIn.read(own.withControlDependencies(applied));
        Var variable = update.variable();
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
  private static boolean isShared(Var slot, Map<String, Update> byName) {
    Update owner = byName.get(slot.name().substring(0, Math.max(0, slot.name().lastIndexOf('-'))));
    return owner == null || owner.shared();
  }

  /** Sets a {@link LocalWrapper} up. A bad value is refused at once. */
  public static final class Builder extends OptimizerBuilder<Builder> {
    private final Optimizer stock;

    private Builder(Optimizer stock) {
      super((Graph) stock.getTF().scope().env());
      checkArgument(
          !(stock instanceof LocalOptimizer),
          "%s is distributed already",
          stock.getOptimizerName());
      this.stock = stock;
    }

    @Override
    public Builder worker(Worker worker) {
      return super.worker(worker);
    }

    @Override
    public Builder strategy(Strategy strategy) {
      return super.strategy(strategy);
    }

    @Override
    public Builder freeze(Operand<?>... variables) {
      return super.freeze(variables);
    }

    @Override
    public Builder freezeMatching(String regex) {
      return super.freezeMatching(regex);
    }

    @Override
    public Builder keepPrivate(Operand<?>... variables) {
      return super.keepPrivate(variables);
    }

    @Override
    public Builder role(Role role, Operand<?>... variables) {
      return super.role(role, variables);
    }

    /** Makes the optimizer, joining the job first if no worker was given. */
    public LocalWrapper build() {
      return new LocalWrapper(this);
    }
  }
}
