package io.flotilla.internal.sync;

import com.google.common.collect.Iterables;
import com.google.common.collect.Lists;
import com.google.common.hash.HashCode;
import com.google.common.hash.Hasher;
import com.google.common.hash.Hashing;
import io.flotilla.internal.bridge.TensorKey;
import io.flotilla.internal.bridge.TensorLayout;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.internal.graph.OwnVariables;
import io.flotilla.internal.graph.SavedVariables;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.replica.Replica;
import io.flotilla.ops.internal.Exchange;
import io.flotilla.ops.internal.capi.HostTensor;
import java.util.Collection;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Predicate;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat64;

/**
 * What the training ops of one graph share about how it starts. Whichever of them runs first in a
 * session makes the workers' models equal. One that begins later finds them apart only by what the
 * earlier ones have trained since their last rounds, and must not throw that away.
 */
public final class GraphStart {
  private static final TensorKey RUN = new TensorKey("run");
  private static final TensorKey BEGUN = new TensorKey("begun");

  /** It is 1 once any of the ops has taken a step, also before a checkpoint. */
  private final Var begun;

  /** Has another value in each run of a session, and the same for all ops in it. */
  private final Operand<TFloat64> run;

  private final List<Replica> ops = new CopyOnWriteArrayList<>();

  /** The variables that have started equal. After a restore it may be empty, and all have. */
  private final Set<Var> madeEqual = new HashSet<>();

  private Run current = new Run(Double.NaN, false, any -> false);

  /** What is known of one run of the session, in which some ops take their first steps. */
  private static final class Run {
    final double id;
    final boolean continues;
    final Predicate<Var> startedEqual;
    final Set<Replica> entered = new HashSet<>();

    /** An update waits for its op's comparison, so the first digest is from before any update. */
    final Map<Var, HashCode> digests = new HashMap<>();

    Run(double id, boolean continues, Predicate<Var> startedEqual) {
      this.id = id;
      this.continues = continues;
      this.startedEqual = startedEqual;
    }
  }

  /** Adds its ops in the scope of the graph's first training op. */
  public GraphStart(Ops tf) {
    begun = new OwnVariables(tf).counter("begun");
    run = tf.withDevice(Exchange.HOST).timestamp();
    SavedVariables.of(begun.op().env()).mayBeMissing(List.of(begun));
  }

  /** Adds an op, whose update must not be in the graph yet. */
  void add(Replica op) {
    ops.add(op);
    op.afterUpdate(after -> begun.assign(after, op.host().constant(1L)));
  }

  /** Returns the weights of the ops before one, other than those that it has itself. */
  List<Var> weightsOfOthers(Replica op) {
    Set<Var> own =
        Set.copyOf(
            Lists.newArrayList(
                Iterables.concat(op.owned(), op.state().idle(), op.state().settings())));
    return ops.subList(0, ops.indexOf(op)).stream()
        .flatMap(other -> other.state().weights().stream())
        .filter(weight -> !own.contains(weight))
        .distinct()
        .toList();
  }

  /** Has the exchange op of a comparison read what {@link #enter} needs. */
  void addTo(TensorLayout.Builder layout, Ops inside) {
    layout.read(RUN, run).read(BEGUN, begun.read(inside));
  }

  /** Notes that an op is at its first step, and returns whether any has taken a step before. */
  synchronized boolean enter(Replica op, Tensors tensors) {
    double id = tensors.get(RUN).in().getDouble(0);
    if (id != current.id) {
      boolean continues = tensors.getLong(BEGUN) != 0;
      if (!continues) {
        madeEqual.clear();
      }
      Set<Var> known = Set.copyOf(madeEqual);
      current = new Run(id, continues, v -> continues && (known.isEmpty() || known.contains(v)));
    }
    current.entered.add(op);
    return current.continues;
  }

  /** Returns a digest of those of some variables that have yet to start equal. */
  synchronized String digest(Tensors tensors, Predicate<Var> picked) {
    Hasher all = Hashing.murmur3_128().newHasher();
    tensors.forEach(
        picked.and(current.startedEqual.negate()),
        (variable, memory) ->
            all.putBytes(current.digests.computeIfAbsent(variable, v -> digest(memory)).asBytes()));
    return all.hash().toString();
  }

  /** Notes that some variables are equal on all workers, or will be at the end of this step. */
  synchronized void markAsEqual(Collection<Var> variables) {
    madeEqual.addAll(variables);
  }

  /** Returns whether no training op has been added after one, so that none trains its idle ones. */
  boolean isLast(Replica op) {
    return ops.indexOf(op) == ops.size() - 1;
  }

  /** Returns whether no other op can change a variable before its own comparison. */
  boolean othersWait(Replica op) {
    return ops.stream().allMatch(other -> other.equals(op) || other.canWait());
  }

  /** Returns whether an op is the only one that has run, so that it may set what others train. */
  synchronized boolean isAlone(Replica op) {
    return othersWait(op) && !current.continues && current.entered.equals(Set.of(op));
  }

  private static HashCode digest(HostTensor memory) {
    Hasher digest = Hashing.murmur3_128().newHasher();
    memory.input().forEach(digest::putBytes);
    return digest.hash();
  }
}
