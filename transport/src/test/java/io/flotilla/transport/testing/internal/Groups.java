package io.flotilla.transport.testing.internal;

import static java.nio.ByteOrder.LITTLE_ENDIAN;
import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.Transport;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Group;
import io.flotilla.transport.internal.group.Payload;
import io.flotilla.transport.internal.group.Providers;
import io.flotilla.transport.internal.group.ValueType;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import java.util.function.IntFunction;
import java.util.stream.IntStream;

/** Forms groups on loopback. */
public final class Groups {
  private Groups() {}

  /** One member's part. */
  public interface Part<T> {
    T run(Group group) throws Exception;
  }

  /** Opens one worker's transport. */
  public interface Opener {
    Transport open(TransportProvider.Context context) throws IOException;
  }

  /** Returns the provider of a test's own transport. */
  public static TransportProvider provider(Opener opener) {
    return new TransportProvider() {
      @Override
      public String name() {
        return "test";
      }

      @Override
      public Transport open(TransportProvider.Context context) throws IOException {
        return opener.open(context);
      }
    };
  }

  /** Returns a worker's settings. */
  public static Settings settings(
      int rank, int size, String rendezvous, Map<Setting, String> more) {
    Map<Setting, String> all =
        new HashMap<>(
            Map.of(
                Setting.RANK,
                "" + rank,
                Setting.SIZE,
                "" + size,
                Setting.RENDEZVOUS,
                rendezvous,
                Setting.TRANSPORT,
                "memory"));
    all.putAll(more);
    return Settings.of(all, Map.of());
  }

  /** Joins with the transport that the settings name. */
  public static Group join(Settings settings) {
    return Group.join(settings, Providers.find(settings), null);
  }

  /** Runs a part on each member of a new group. */
  public static <T> List<T> run(
      int size, TransportProvider provider, IntFunction<Map<Setting, String>> more, Part<T> part) {
    String rendezvous = Together.freeAddress();
    return Together.run(
        size,
        rank -> {
          try (Group group =
              Group.join(settings(rank, size, rendezvous, more.apply(rank)), provider, null)) {
            return part.run(group);
          }
        });
  }

  /** Returns seeded values between -1 and 1. */
  public static float[] values(long seed, int rank, int length) {
    Random random = new Random(seed * 31 + rank);
    float[] values = new float[length];
    for (int i = 0; i < length; i++) {
      values[i] = 2 * random.nextFloat() - 1;
    }
    return values;
  }

  /** Runs something on a payload of the given values, and returns its output. */
  public static float[] through(float[] values, Consumer<Payload> collective) {
    return throughBuffers(
        values,
        (in, out) -> collective.accept(new Payload().add("values", ValueType.FLOAT32, in, out)));
  }

  /** Runs something on a buffer of the given values and one for its output, which it returns. */
  public static float[] throughBuffers(float[] values, BiConsumer<ByteBuffer, ByteBuffer> action) {
    ByteBuffer input = ByteBuffer.allocateDirect(4 * values.length).order(LITTLE_ENDIAN);
    ByteBuffer output = ByteBuffer.allocateDirect(4 * values.length).order(LITTLE_ENDIAN);
    input.asFloatBuffer().put(values);
    action.accept(input, output);
    float[] result = new float[values.length];
    output.asFloatBuffer().get(result);
    return result;
  }

  /** Runs one all-reduce. */
  public static float[] average(Communicator communicator, float[] values) {
    return through(
        values,
        payload -> communicator.round(1, payload, attempt -> attempt.allReduceMean(payload)));
  }

  /** Checks that all hold the same bits, and that these are the mean of {@link #values}. */
  public static void assertMean(List<float[]> results, long seed, int length) {
    double[] mean = new double[length];
    for (int rank = 0; rank < results.size(); rank++) {
      assertThat(Arrays.mismatch(results.get(rank), results.get(0)))
          .as("where rank %d differs", rank)
          .isEqualTo(-1);
      float[] values = values(seed, rank, length);
      Arrays.setAll(mean, i -> mean[i] + values[i] / (double) results.size());
    }
    assertThat(results.get(0)).hasSize(length);
    assertThat(
            IntStream.range(0, length)
                .mapToDouble(i -> Math.abs(mean[i] - results.get(0)[i]))
                .max()
                .orElse(0))
        .isLessThan(3e-7);
  }
}
