package io.flotilla.samples.model;

import static com.google.common.base.Preconditions.checkArgument;
import static io.flotilla.samples.data.Text.CONTEXT;

import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.Tensor;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.op.math.Mean;
import org.tensorflow.op.strings.UnicodeDecode;
import org.tensorflow.op.train.BatchMatMul;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TString;
import org.tensorflow.types.TUint8;

/**
 * Predicts each character of a text from those before it. It has two blocks of causal attention and
 * a feed-forward layer, each after a normalisation by the root mean square.
 */
public final class Transformer {
  private static final int BLOCKS = 2;
  private static final int HEADS = 4;

  /** The mean cross-entropy of some characters in nats, and the share that were guessed right. */
  public record Score(double loss, double accuracy) {}

  private final Ops tf;
  private final Layers layers;
  private final int width;
  private final Operand<TUint8> windows;
  private final List<Signature> signatures;
  private final Operand<TFloat32> loss;
  private final Operand<TFloat32> accuracy;

  /** The hidden width is that of the feed-forward layers, and four times that of the rest. */
  public Transformer(Graph graph, List<String> alphabet, int hidden, long seed) {
    checkHidden(hidden);
    tf = Ops.create(graph);
    layers = new Layers(tf, seed);
    width = hidden / 4;
    int vocabulary = alphabet.size();
    // Training feeds windows, and the exported model makes one from a text.
    Operand<TString> text =
        tf.withName("text").placeholder(TString.class, Placeholder.shape(Shape.scalar()));
    Operand<TInt32> prompt = lastCharacters(text, alphabet);
    windows = tf.placeholderWithDefault(window(prompt), Shape.of(-1, CONTEXT + 1));
    Operand<TInt32> characters = tf.dtypes.cast(windows, TInt32.class);
    Operand<TInt32> before = tf.slice(characters, tf.array(0, 0), tf.array(-1, CONTEXT));
    Operand<TInt32> next =
        tf.reshape(tf.slice(characters, tf.array(0, 1), tf.array(-1, CONTEXT)), tf.array(-1));

    Operand<TFloat32> x =
        tf.reshape(
            tf.math.add(
                tf.gather(layers.table("characters", vocabulary, width), before, tf.constant(0)),
                layers.table("positions", CONTEXT, width)),
            tf.array(-1, width));
    for (int block = 0; block < BLOCKS; block++) {
      x = tf.math.add(x, attend("block" + block + ".attention", normalise(x)));
      Operand<TFloat32> wide = layers.dense("block" + block + ".up", normalise(x), hidden);
      x = tf.math.add(x, layers.dense("block" + block + ".down", tf.nn.relu(wide), width));
    }
    Operand<TFloat32> logits = layers.dense("output", normalise(x), vocabulary);

    loss = mean(tf.nn.sparseSoftmaxCrossEntropyWithLogits(logits, next).loss());
    Operand<TInt32> guesses = tf.math.argMax(logits, tf.constant(1), TInt32.class);
    accuracy = mean(tf.dtypes.cast(tf.math.equal(guesses, next), TFloat32.class));
    Operand<TInt32> length = tf.size(prompt);
    Op check =
        tf.assertThat(
            tf.math.greater(length, tf.constant(0)), List.of(tf.constant("The text is empty")));
    Operand<TInt32> end =
        tf.withControlDependencies(List.of(check)).math.sub(length, tf.constant(1));
    signatures =
        Serving.signatures(tf, "text", text, tf.gather(logits, end, tf.constant(0)), alphabet);
  }

  /** Refuses a width that the heads cannot share. */
  public static void checkHidden(int hidden) {
    checkArgument(
        hidden % (4 * HEADS) == 0,
        "--hidden is %s, but must be a multiple of %s for the transformer",
        hidden,
        4 * HEADS);
  }

  /** Returns the mean cross-entropy of a batch. */
  public Operand<TFloat32> loss() {
    return loss;
  }

  /** Returns the number of values that are trained. */
  public long parameters() {
    return layers.parameters();
  }

  /** Returns the signatures that guess the character after a text. */
  public List<Signature> signatures() {
    return signatures;
  }

  /** Returns what to feed for a batch. */
  public Map<Operand<?>, Tensor> feeds(TUint8 batch) {
    return Map.of(windows, batch);
  }

  /** Scores a batch, and closes it. */
  public Score score(Session session, TUint8 batch) {
    try (batch;
        Result result = session.runner().feed(windows, batch).fetch(loss).fetch(accuracy).run()) {
      return new Score(
          ((TFloat32) result.get(0)).getFloat(), ((TFloat32) result.get(1)).getFloat());
    }
  }

  /**
   * Numbers as much of a text's end as a window holds. An unknown character counts as the rarest.
   */
  private Operand<TInt32> lastCharacters(Operand<TString> text, List<String> alphabet) {
    Operand<TInt32> all =
        UnicodeDecode.create(tf.scope(), text, "UTF-8", TInt32.class).charValues();
    Operand<TInt32> start =
        tf.math.maximum(tf.math.sub(tf.shape(all), tf.constant(CONTEXT)), tf.constant(0));
    Operand<TInt32> column = tf.reshape(tf.slice(all, start, tf.array(-1)), tf.array(-1, 1));
    Operand<TInt32> known =
        tf.constant(alphabet.stream().mapToInt(character -> character.codePointAt(0)).toArray());
    Operand<TInt32> numbers = tf.constant(IntStream.range(0, alphabet.size()).toArray());
    return tf.min(
        tf.select(tf.math.equal(column, known), numbers, tf.constant(alphabet.size() - 1)),
        tf.constant(1));
  }

  /** Pads at the end, which no earlier position attends to. */
  private Operand<TUint8> window(Operand<TInt32> characters) {
    Operand<TInt32> padded =
        tf.concat(List.of(characters, tf.constant(new int[CONTEXT + 1])), tf.constant(0));
    return tf.dtypes.cast(
        tf.reshape(tf.slice(padded, tf.array(0), tf.array(CONTEXT + 1)), tf.array(1, -1)),
        TUint8.class);
  }

  private Operand<TFloat32> attend(String name, Operand<TFloat32> x) {
    Operand<TFloat32> queries =
        tf.math.mul(
            heads(name + ".query", x), tf.constant((float) Math.sqrt((double) HEADS / width)));
    Operand<TFloat32> scores =
        tf.train.batchMatMul(
            queries, heads(name + ".key", x), TFloat32.class, BatchMatMul.adjY(true));
    Operand<TFloat32> weights = tf.nn.softmax(tf.math.add(scores, tf.constant(causalMask())));
    Operand<TFloat32> mixed =
        tf.train.batchMatMul(weights, heads(name + ".value", x), TFloat32.class);
    return layers.dense(
        name + ".output",
        tf.reshape(tf.linalg.transpose(mixed, tf.array(0, 2, 1, 3)), tf.array(-1, width)),
        width);
  }

  /** Returns a projection by window, head, position and feature. */
  private Operand<TFloat32> heads(String name, Operand<TFloat32> x) {
    return tf.linalg.transpose(
        tf.reshape(layers.dense(name, x, width), tf.array(-1, CONTEXT, HEADS, width / HEADS)),
        tf.array(0, 2, 1, 3));
  }

  /** It has no scale of its own, because a dense layer always follows. */
  private Operand<TFloat32> normalise(Operand<TFloat32> x) {
    Operand<TFloat32> meanSquare =
        tf.math.mean(tf.math.square(x), tf.constant(1), Mean.keepDims(true));
    return tf.math.mul(x, tf.math.rsqrt(tf.math.add(meanSquare, tf.constant(1e-6f))));
  }

  private Operand<TFloat32> mean(Operand<TFloat32> values) {
    return tf.math.mean(values, tf.constant(0));
  }

  private static float[][] causalMask() {
    float[][] mask = new float[CONTEXT][CONTEXT];
    for (int position = 0; position < CONTEXT; position++) {
      Arrays.fill(mask[position], position + 1, CONTEXT, -1e9f);
    }
    return mask;
  }
}
