package io.flotilla.internal.graph;

import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.ndarray.NdArrays;
import org.tensorflow.op.Ops;
import org.tensorflow.op.strings.ReduceJoin;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TString;
import org.tensorflow.types.family.TType;

/** Adds ops on vectors of names. The empty name stands for none. */
record Names(Ops tf) {
  private static final int MOST_LISTED = 8;

  Operand<TString> of(List<String> names) {
    return names.isEmpty()
        ? tf.fill(tf.array(0), tf.constant(""))
        : tf.constant(NdArrays.vectorOfObjects(names.toArray(String[]::new)));
  }

  Operand<TString> concat(List<Operand<TString>> vectors) {
    return vectors.size() == 1 ? vectors.get(0) : tf.concat(vectors, tf.constant(0));
  }

  /** Returns for each wanted name whether it is among some others. */
  Operand<TBool> areAmong(Operand<TString> wanted, Operand<TString> others) {
    Operand<TInt32> missing = tf.setDiff1d(wanted, others).idx();
    return tf.math.equal(
        tf.math.unsortedSegmentSum(tf.onesLike(missing), missing, tf.size(wanted)), tf.constant(0));
  }

  Operand<TBool> areNone(Operand<TString> names) {
    return tf.math.equal(names, tf.constant(""));
  }

  /** Returns the names, with none in each place where a condition does not hold. */
  Operand<TString> onlyIf(Operand<TBool> condition, Operand<TString> names) {
    return tf.select(condition, names, tf.constant(""));
  }

  /** Returns the first names, with the second in each place that has none. */
  Operand<TString> orElse(Operand<TString> first, Operand<TString> second) {
    return tf.select(areNone(first), second, first);
  }

  Operand<TBool> any(Operand<TBool> flags) {
    return tf.reduceAny(flags, tf.constant(0));
  }

  Operand<TInt32> count(Operand<TBool> flags) {
    return tf.sum(tf.dtypes.cast(flags, TInt32.class), tf.constant(0));
  }

  /** Returns the elements of a vector that are flagged. */
  <T extends TType> Operand<T> pick(Operand<T> vector, Operand<TBool> flags) {
    return tf.gather(vector, tf.reshape(tf.where(flags), tf.array(-1)), tf.constant(0));
  }

  /** Returns a text that lists the first few of the picked names, and counts the rest. */
  Operand<TString> listed(Operand<TString> names, Operand<TBool> picked) {
    Operand<TInt32> all = count(picked);
    Operand<TInt32> shown = tf.math.minimum(all, tf.constant(MOST_LISTED));
    Operand<TString> first =
        tf.slice(pick(names, picked), tf.array(0), tf.reshape(shown, tf.array(1)));
    Operand<TString> rest =
        tf.strings.join(
            List.of(
                tf.constant(" and "),
                tf.dtypes.asString(tf.math.sub(all, shown)),
                tf.constant(" more")));
    return tf.strings.join(
        List.of(
            tf.constant("["),
            tf.strings.reduceJoin(first, tf.constant(0), ReduceJoin.separator(", ")),
            onlyIf(tf.math.greater(all, shown), rest),
            tf.constant("]")));
  }
}
