package io.flotilla.transport.internal.group;

import static java.nio.ByteOrder.LITTLE_ENDIAN;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.primitives.Floats;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.testing.internal.Groups;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class QuantizedRoundTest {
  /**
   * What one worker has after some rounds on the same values: the sum of the means, and its errors.
   */
  @SuppressWarnings("ArrayRecordComponent") // These are never compared as wholes.
  private record Outcome(float[] total, float[] errors, long bytes) {}

  @ParameterizedTest
  @CsvSource({"memory,2,8", "memory,5,4", "tcp,3,4", "aeron-udp,3,8"})
  void nothingIsLostOverTheRoundsAndAllGetTheSameBits(String transport, int size, int bits) {
    int[] lengths = {1, 0, 127, 128, 129, 40_000};
    int all = IntStream.of(lengths).sum();
    List<Outcome> outcomes =
        run(transport, size, bits, 20, lengths, rank -> Groups.values(1, rank, all));
    double[] missing = new double[all];
    for (int rank = 0; rank < size; rank++) {
      Outcome own = outcomes.get(rank);
      float[] values = Groups.values(1, rank, all);
      assertThat(Arrays.mismatch(own.total, outcomes.get(0).total)).isEqualTo(-1);
      Arrays.setAll(missing, i -> missing[i] + 20.0 * values[i] - own.total[i] - own.errors[i]);
      assertThat(Floats.max(own.errors)).isBetween(1e-4f, bits == 8 ? 0.03f : 0.6f);
    }
    assertThat(Arrays.stream(missing).map(Math::abs).max().orElseThrow()).isLessThan(2e-4);
  }

  /** The workers' values are alike, which is where a ring's partial sums would lose the most. */
  @ParameterizedTest
  @ValueSource(ints = {8, 4})
  void theErrorDoesNotGrowWithTheNumberOfWorkers(int bits) {
    IntFunction<float[]> alike =
        rank -> {
          float[] values = Groups.values(1, 0, 8192);
          float[] noise = Groups.values(2, rank, 8192);
          IntStream.range(0, values.length).forEach(i -> values[i] += 0.3f * noise[i]);
          return values;
        };
    IntFunction<Double> error =
        size -> {
          float[] mean = run("memory", size, bits, 1, new int[] {8192}, alike).get(0).total;
          List<float[]> inputs = IntStream.range(0, size).mapToObj(alike).toList();
          return IntStream.range(0, mean.length)
              .mapToDouble(
                  i -> Math.abs(mean[i] - inputs.stream().mapToDouble(v -> v[i]).sum() / size))
              .average()
              .orElseThrow();
        };
    assertThat(error.apply(16)).isLessThan(error.apply(2)).isLessThan(0.5 / (1 << (bits - 1)));
  }

  /** There are more values than fit in one slab. */
  @ParameterizedTest
  @CsvSource({"8,3.85", "4,7.5"})
  void aLargeStateTakesAFractionOfTheRingsBytes(int bits, double fewer) {
    int length = 17_000_000;
    float[] ones = new float[length];
    Arrays.fill(ones, 1);
    Outcome outcome = run("memory", 2, bits, 1, new int[] {length}, rank -> ones).get(0);
    assertThat(4.0 * length / outcome.bytes).isGreaterThan(fewer);
    assertThat(List.of(Floats.min(outcome.total), Floats.max(outcome.total)))
        .allMatch(value -> Math.abs(value - 1) < 1e-6);
  }

  @Test
  void zerosAndTinyValuesAreKeptAndWhatIsNotFiniteIsNamed() {
    Outcome tiny = run("memory", 2, 8, 1, new int[] {1, 1}, rank -> new float[] {0, 1e-42f}).get(0);
    assertThat(Floats.concat(tiny.total, tiny.errors)).containsExactly(0, 0, 0, 1e-42f);
    for (float bad : new float[] {Float.NaN, Float.NEGATIVE_INFINITY}) {
      assertThatThrownBy(() ->
              run(
                  "memory",
                  3,
                  4,
                  1,
                  new int[] {1, 1},
                  rank -> new float[] {1, rank == 1 ? bad : 1}))
          .hasMessageContaining("rank 1 has a NaN or an infinity in 'values 1'");
    }
  }

  private static List<Outcome> run(
      String transport,
      int size,
      int bits,
      int rounds,
      int[] lengths,
      IntFunction<float[]> valuesOf) {
    return Groups.run(
        size,
        Providers.all().get(transport),
        rank -> Map.of(Setting.TRANSPORT, transport),
        group -> {
          float[] values = valuesOf.apply(group.rank());
          List<ByteBuffer> sides = new ArrayList<>();
          IntStream.range(0, 4)
              .forEach(i -> sides.add(ByteBuffer.allocate(4 * values.length).order(LITTLE_ENDIAN)));
          sides.get(0).asFloatBuffer().put(values);
          Payload payload = new Payload();
          ValueType type = bits == 8 ? ValueType.FLOAT32_IN_8_BITS : ValueType.FLOAT32_IN_4_BITS;
          for (int part = 0, at = 0; part < lengths.length; at += 4 * lengths[part++]) {
            int length = 4 * lengths[part];
            payload.add(
                "values " + part,
                type,
                sides.get(0).slice(at, length),
                sides.get(1).slice(at, length));
            payload.add(
                "errors",
                ValueType.ROUNDING_ERROR,
                sides.get(2).slice(at, length),
                sides.get(3).slice(at, length));
          }
          Communicator communicator = group.openCommunicator();
          float[] total = new float[values.length];
          for (int round = 0; round < rounds; round++) {
            communicator.round(1, payload, attempt -> attempt.allReduceMean(payload));
            sides.get(2).put(0, sides.get(3), 0, 4 * values.length);
            for (int i = 0; i < total.length; i++) {
              total[i] += sides.get(1).getFloat(4 * i);
            }
          }
          float[] errors = new float[values.length];
          sides.get(3).asFloatBuffer().get(errors);
          return new Outcome(total, errors, communicator.bytesSent());
        });
  }
}
