package io.flotilla.internal.replica;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.flotilla.internal.graph.OwnVariables;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.part.Rows;
import io.flotilla.internal.replica.LocalUpdate.SparseUpdate;
import io.flotilla.internal.transform.RoundScope;
import io.flotilla.ops.internal.Exchange;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;
import java.util.function.Function;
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
final class TouchedRows implements Selection {
  private final Ops host;
  private final OwnVariables own;
  private final List<SparseUpdate> updates;
  private final RowAgreement agreement;

  TouchedRows(Ops tf, OwnVariables own, List<SparseUpdate> updates, RowAgreement agreement) {
    this.own = own;
    this.updates = updates;
    this.agreement = agreement;
    host = tf.withDevice(Exchange.HOST);
  }

  /** Adds the ops that note the rows of this step. */
  List<Op> mark(Ops after) {
    return updates.stream()
        .map(update ->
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

  @Override
  public Choice select(RoundScope starting, Operand<TInt64> step) {
    List<Operand<TBool>> leftOut = agreement.add(host, step, read(starting, this::untouched));
    List<Rows> rows = selectAllBut(starting, leftOut);
    return new Choice() {
      @Override
      public void markAsAveraged() {
        for (int i = 0; i < updates.size(); i++) {
          Rows averaged = rows.get(i);
          Var mask = untouched(updates.get(i));
          starting.atEnd(after -> averaged.assign(after, mask, host.constant(true)));
        }
      }

      @Override
      public Consumer<RoundScope> remember() {
        for (int i = 0; i < updates.size(); i++) {
          starting.assign(notUnderWay(updates.get(i)), leftOut.get(i));
        }
        return later -> selectAllBut(later, read(later, TouchedRows.this::notUnderWay));
      }
    };
  }

  @CanIgnoreReturnValue
  private List<Rows> selectAllBut(RoundScope round, List<Operand<TBool>> leftOut) {
    List<Rows> all = new ArrayList<>();
    for (int i = 0; i < updates.size(); i++) {
      Rows rows =
          new Rows(host.reshape(host.where(host.math.logicalNot(leftOut.get(i))), host.array(-1)));
      round.select(updates.get(i).table(), rows);
      updates.get(i).slots().forEach(slot -> round.select(slot, rows));
      all.add(rows);
    }
    return all;
  }

  private List<Operand<TBool>> read(RoundScope round, Function<SparseUpdate, Var> mask) {
    return updates.stream()
        .<Operand<TBool>>map(
            update -> round.read(mask.apply(update)).asOutput().expect(TBool.class))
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
