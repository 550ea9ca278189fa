package io.flotilla.internal.transform;

import io.flotilla.Role;
import io.flotilla.internal.graph.ModelState;
import io.flotilla.internal.graph.OwnVariables;
import io.flotilla.internal.graph.SharedVariable;
import io.flotilla.internal.graph.Var;
import java.util.List;
import java.util.Optional;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TInt64;

/** A strategy's transforms in one graph, with the variables that they keep there. */
public final class Transforms {
  final List<Transform> inOrder;
  final OwnVariables own;
  private final Optional<Anchors> anchors;

  /** Values pass through the transforms in this order on their way out, and in reverse back. */
  public Transforms(Ops tf, List<Transform> inOrder, List<Var> weights, Operand<TInt64> stepsDone) {
    this.inOrder = inOrder;
    own = new OwnVariables(tf);
    anchors =
        inOrder.stream().anyMatch(each -> each.anchoring() != Transform.Anchoring.NONE)
            ? Optional.of(new Anchors(tf, own, weights, stepsDone))
            : Optional.empty();
  }

  /** Makes the transforms of a round that has none. */
  public Transforms(Ops tf) {
    inOrder = List.of();
    own = new OwnVariables(tf);
    anchors = Optional.empty();
  }

  /** Returns the anchors, if a transform uses them. */
  public Optional<Anchors> anchors() {
    return anchors;
  }

  /** Returns the anchors, if {@code synchronize} must not move them. */
  public List<Var> lastingAnchors() {
    return inOrder.stream().anyMatch(each -> each.anchoring() == Transform.Anchoring.LAST_ROUND)
        ? anchors.orElseThrow().all()
        : List.of();
  }

  /** Returns where the transforms keep their variables. */
  public OwnVariables own() {
    return own;
  }

  /** Returns the variables that a round sends. */
  public List<SharedVariable> sent(ModelState state) {
    return state.shared().stream()
        .filter(shared -> inOrder.stream().allMatch(each -> each.sends(shared.role())))
        .toList();
  }

  /** Returns whether a round does more with a variable than to replace it by the mean. */
  public boolean touches(SharedVariable shared) {
    return (anchors.isPresent() && shared.role() == Role.WEIGHT)
        || inOrder.stream().anyMatch(each -> each.appliesTo(shared));
  }
}
