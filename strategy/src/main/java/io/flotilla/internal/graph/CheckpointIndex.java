package io.flotilla.internal.graph;

import java.util.ArrayList;
import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TString;
import org.tensorflow.types.TUint8;

/**
 * Ops that list the keys of a checkpoint. TensorFlow has no such op, and {@code Session.restore}
 * runs nothing but the graph, so the graph itself reads the index file.
 *
 * <p>That file is an uncompressed LevelDB table. Its footer points to a block whose values point to
 * the blocks of keys. An entry of a block has three varints: the length of the prefix that it
 * shares with the key before it, that of the rest of its key, and that of its value. The rest and
 * the value follow. Zeros follow a block's last entry.
 *
 * <p>To need no loop, the ops decode an entry at every byte, and then pick the real entries.
 */
public final class CheckpointIndex {
  private static final int FOOTER_BYTES = 48;
  private static final int LONGEST_VARINT = 4;

  /** Of this many keys in a row, one shares no prefix. */
  private static final int RESTART_INTERVAL = 16;

  /** A block of 256 KB has room for fewer than 2 to this power entries. */
  private static final int DOUBLINGS = 15;

  private final Ops tf;
  private final Operand<TString> keys;

  /** Adds the ops that read the index of the checkpoint with the given prefix. */
  public CheckpointIndex(Ops tf, Operand<TString> prefix) {
    this.tf = tf;
    keys =
        new Table(tf, tf.io.readFile(tf.strings.join(List.of(prefix, tf.constant(".index")))))
            .keys();
  }

  /** Returns the keys in their order. The first is the header's, which is empty. */
  public Operand<TString> keys() {
    return keys;
  }

  /** Returns each of some keys if the checkpoint has it, and otherwise the empty one. */
  Operand<TString> find(List<String> wanted) {
    Names names = new Names(tf);
    Operand<TString> vector = names.of(wanted);
    return names.onlyIf(names.areAmong(vector, keys), vector);
  }

  /** Returns whether the checkpoint has all of some keys. */
  Operand<TBool> hasAll(List<String> wanted) {
    Names names = new Names(tf);
    return tf.reduceAll(names.areAmong(names.of(wanted), keys), tf.constant(0));
  }

  /** Returns how many keys match a regular expression. */
  Operand<TInt32> count(String pattern) {
    return new Names(tf).count(tf.strings.regexFullMatch(keys, tf.constant(pattern)));
  }

  /** Each vector has an element for each byte of the file, and one more that stands for its end. */
  private static final class Table {
    private final Ops tf;
    private final Operand<TString> file;
    private final Operand<TInt32> zero;
    private final Operand<TInt32> end;
    private final Operand<TInt32> varint;
    private final Operand<TInt32> afterVarint;
    private final Operand<TInt32> restLength;
    private final Operand<TInt32> restStart;
    private final Operand<TBool> hasValue;

    /** Element i holds the start of the entry that comes 2 to the power i entries later. */
    private final List<Operand<TInt32>> jumps = new ArrayList<>();

    Table(Ops tf, Operand<TString> file) {
      this.tf = tf;
      this.file = file;
      zero = tf.constant(0);
      end = tf.strings.stringLength(file);
      Operand<TInt32> one = tf.constant(1);
      Operand<TInt32> base = tf.constant(128);
      Operand<TInt32> bytes =
          tf.concat(
              List.of(
                  tf.dtypes.cast(tf.io.decodeRaw(file, TUint8.class), TInt32.class), tf.array(0)),
              zero);
      Operand<TInt32> positions = tf.range(zero, tf.math.add(end, one), one);
      Operand<TInt32> value = zero;
      Operand<TInt32> length = zero;
      for (int i = LONGEST_VARINT - 1; i >= 0; i--) {
        Operand<TInt32> digit = at(bytes, tf.math.add(positions, tf.constant(i)));
        Operand<TInt32> goesOn = tf.math.floorDiv(digit, base);
        value =
            tf.math.add(
                tf.math.floorMod(digit, base), tf.math.mul(goesOn, tf.math.mul(value, base)));
        length = tf.math.add(one, tf.math.mul(goesOn, length));
      }
      varint = value;
      afterVarint = tf.math.add(positions, length);
      Operand<TInt32> third = at(afterVarint, afterVarint);
      Operand<TInt32> valueLength = at(varint, third);
      restLength = at(varint, afterVarint);
      restStart = at(afterVarint, third);
      hasValue = tf.math.greater(valueLength, zero);
      Operand<TInt32> next = tf.math.addN(List.of(restStart, restLength, valueLength));
      jumps.add(tf.select(hasValue, tf.math.minimum(next, end), end));
      for (int i = 1; i < DOUBLINGS; i++) {
        jumps.add(tf.gather(jumps.get(i - 1), jumps.get(i - 1), zero));
      }
    }

    Operand<TString> keys() {
      // The footer starts with the offset and the length of a block that TensorFlow leaves empty.
      Operand<TInt32> footer = tf.math.sub(end, tf.array(FOOTER_BYTES));
      Operand<TInt32> blocks = entriesOf(at(varint, at(afterVarint, at(afterVarint, footer))));
      Operand<TInt32> entries =
          entriesOf(at(varint, at(tf.math.add(restStart, restLength), blocks)));
      Operand<TInt32> shared = at(varint, entries);
      Operand<TInt32> starts = tf.zerosLike(shared);
      Operand<TString> rests =
          tf.strings.substr(file, at(restStart, entries), at(restLength, entries));
      Operand<TInt32> before =
          tf.math.maximum(
              tf.range(
                  tf.constant(-1), tf.math.sub(tf.size(entries), tf.constant(1)), tf.constant(1)),
              zero);
      Operand<TString> keys = rests;
      // Each pass completes one more key after every key that is whole.
      for (int i = 1; i < RESTART_INTERVAL; i++) {
        keys =
            tf.strings.join(
                List.of(tf.strings.substr(tf.gather(keys, before, zero), starts, shared), rests));
      }
      return keys;
    }

    /** Returns the positions of all the entries of the blocks that start at the given ones. */
    private Operand<TInt32> entriesOf(Operand<TInt32> blocks) {
      Operand<TInt32> across = tf.constant(1);
      Operand<TInt32> found = tf.expandDims(tf.math.minimum(blocks, end), across);
      for (Operand<TInt32> jump : jumps) {
        found = tf.concat(List.of(found, tf.gather(jump, found, zero)), across);
      }
      Operand<TInt32> inOrder = tf.reshape(found, tf.array(-1));
      return new Names(tf).pick(inOrder, tf.gather(hasValue, inOrder, zero));
    }

    private Operand<TInt32> at(Operand<TInt32> vector, Operand<TInt32> positions) {
      return tf.gather(vector, tf.math.minimum(positions, end), zero);
    }
  }
}
