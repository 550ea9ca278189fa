package io.flotilla.internal.replica;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.graph.OwnVariables;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.part.Rows;
import io.flotilla.internal.replica.LocalUpdate.SparseUpdate;
import io.flotilla.internal.transform.RoundScope;
import io.flotilla.ops.internal.Exchange;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;

/**
 * Keeps a round to those rows of each sparsely updated table that some worker has touched. The rest
 * are the same on all workers already.
 *
 * <p>Each table has a mask that is true for the rows that this worker has not touched since they
 * were averaged. A checkpoint that lacks it restores it as false, so the next round sends all.
 */
public final class TouchedRows {
  private final Ops host;
  private final OwnVariables own;
  private final List<SparseUpdate> updates;

  TouchedRows(Ops tf, OwnVariables own, List<SparseUpdate> updates) {
    this.own = own;
    this.updates = updates;
    host = tf.withDevice(Exchange.HOST);
  }

  /** Adds the ops that note the rows of this step. */
  List<Op> mark(Ops after) {
    return updates.stream()
        .map(
            update ->
                new Rows(update.rows()).assign(after, untouched(update), host.constant(false)))
        .toList();
  }

  /** Adds the ops that note that all rows have been averaged. */
  List<Op> reset(Ops after) {
    return updates.stream()
        .map(this::untouched)
        .map(mask -> mask.assign(after, mask.filled(after, 1)))
        .toList();
  }

  /**
   * Has a round take the rows that any worker has touched, which a short round finds out first.
   *
   * @param bridge is null for a worker that is alone
   * @param remembered whether {@link #selectAgain} is to take the same rows in a later step
   */
  public void select(
      RoundScope round, Operand<TInt64> step, @Nullable Bridge bridge, boolean remembered) {
    List<Operand<TBool>> masks = read(round, updates.stream().map(this::untouched).toList());
    if (bridge != null && !masks.isEmpty()) {
      masks = RowAgreement.add(host, bridge, step, masks);
    }
    for (int i = 0; i < updates.size(); i++) {
      SparseUpdate update = updates.get(i);
      Rows rows = select(round, update, masks.get(i));
      if (remembered) {
        round.assign(notUnderWay(update), masks.get(i));
      }
      if (round.isAmongAll()) {
        round.atEnd(after -> rows.assign(after, untouched(update), host.constant(true)));
      }
    }
  }

  /** Has the branch that applies an overlapped round take the rows that it started with. */
  public void selectAgain(RoundScope round) {
    List<Operand<TBool>> masks = read(round, updates.stream().map(this::notUnderWay).toList());
    for (int i = 0; i < updates.size(); i++) {
      select(round, updates.get(i), masks.get(i));
    }
  }

  @CanIgnoreReturnValue
  private Rows select(RoundScope round, SparseUpdate update, Operand<TBool> leftOut) {
    Rows rows = new Rows(host.reshape(host.where(host.math.logicalNot(leftOut)), host.array(-1)));
    round.select(update.table(), rows);
    round.select(update.slot(), rows);
    return rows;
  }

  private static List<Operand<TBool>> read(RoundScope round, List<Var> masks) {
    return masks.stream()
        .<Operand<TBool>>map(mask -> round.read(mask).asOutput().expect(TBool.class))
        .toList();
  }

  private Var untouched(SparseUpdate update) {
    return mask("untouched", update);
  }

  private Var notUnderWay(SparseUpdate update) {
    return mask("not_under_way", update);
  }

  private Var mask(String name, SparseUpdate update) {
    return own.mask(name + "_" + updates.indexOf(update), update.table().shape().get(0));
  }
}
