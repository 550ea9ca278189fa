package io.flotilla.internal.replica;

import io.flotilla.internal.bridge.Bridge;
import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;

/** The way in which a worker learns which rows of its sparse tables any worker has touched. */
public interface RowAgreement {
  /** That of a group of one. */
  RowAgreement ALONE = (tf, step, untouched) -> untouched;

  /** Returns the one that asks the other workers, in a short round. */
  static RowAgreement over(Bridge bridge) {
    return (tf, step, untouched) -> RowRound.add(tf, bridge, step, untouched);
  }

  /** Adds the ops, and returns masks in which a row is true if it is so on every worker. */
  List<Operand<TBool>> add(Ops tf, Operand<TInt64> step, List<Operand<TBool>> untouched);
}
