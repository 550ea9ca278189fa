package io.flotilla.internal.data;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.hash.Hasher;
import com.google.common.hash.Hashing;
import com.google.common.primitives.Bytes;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.OpFactory;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.Predicate;
import java.util.regex.Pattern;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.TensorProto;

/**
 * What decides the order of a data set of {@code tf.data}. Shares of it overlap unless every worker
 * has the same order.
 *
 * @param unseeded names the ops that give each worker an order of its own
 * @param digest of the seeds and the other small constants, such as the names of files
 */
public record Randomness(List<String> unseeded, String digest) {
  private static final int SMALL = 4096;

  /** The input that is the first of its two seeds, for each type of op that has no attribute. */
  private static final Map<String, Integer> SEEDS =
      Map.of(
          "ShuffleDataset", 2,
          "ShuffleDatasetV3", 2,
          "ShuffleAndRepeatDataset", 2,
          "ShuffleAndRepeatDatasetV2", 2,
          "SamplingDataset", 2,
          "GlobalShuffleDataset", 1,
          "RandomDataset", 0,
          "RandomDatasetV2", 0,
          "AnonymousRandomSeedGenerator", 0,
          "AnonymousSeedGenerator", 0);

  private static final Pattern SHUFFLES = Pattern.compile("Random.*|.*Normal|Multinomial");

  /** Looks at all the ops of a graph that a data set needs. */
  public static Randomness of(Operand<?> dataset) {
    List<String> unseeded = new ArrayList<>();
    Hasher digest = Hashing.murmur3_128().newHasher();
    for (GraphOperation op : Ancestors.byData(List.of(dataset))) {
      digest.putString(op.type(), UTF_8);
      if (isSmallConstant(op)) {
        digest.putBytes(valueOf(op).toByteArray());
      } else if (SEEDS.containsKey(op.type())) {
        int first = SEEDS.get(op.type());
        if (isZero(op.input(first)) && isZero(op.input(first + 1))) {
          unseeded.add(op.name());
        }
      } else if (SHUFFLES.matcher(op.type()).matches() && hasAttribute(op, "seed", any -> true)) {
        long seed = op.attributes().getAttrInt("seed");
        long other = op.attributes().getAttrInt("seed2");
        digest.putLong(seed).putLong(other);
        if (seed == 0 && other == 0) {
          unseeded.add(op.name());
        }
      } else if (op.type().endsWith("Dataset") || op.type().contains("DatasetV")) {
        if (hasAttribute(op, "sloppy", AttrValue::getB)
            || hasAttribute(op, "deterministic", a -> a.getS().toStringUtf8().equals("false"))) {
          unseeded.add(op.name());
        }
      }
    }
    return new Randomness(unseeded, digest.hash().toString());
  }

  private static boolean hasAttribute(GraphOperation op, String name, Predicate<AttrValue> test) {
    AttrValue value = OpFactory.attributesOf(op).get(name);
    return value != null && test.test(value);
  }

  private static boolean isSmallConstant(GraphOperation op) {
    return op.type().equals("Const") && op.output(0).shape().size() <= SMALL;
  }

  private static TensorProto valueOf(GraphOperation constant) {
    return constant.attributes().getAttrValueProto("value").getTensor();
  }

  private static boolean isZero(Operand<?> seed) {
    GraphOperation op = Ancestors.producer(seed);
    return isSmallConstant(op)
        && valueOf(op).getInt64ValList().stream().allMatch(number -> number == 0)
        && Bytes.asList(valueOf(op).getTensorContent().toByteArray()).stream()
            .allMatch(each -> each == 0);
  }
}
