package io.flotilla.transport.internal.collective;

import static java.nio.ByteOrder.LITTLE_ENDIAN;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import java.nio.ByteBuffer;
import java.util.Random;
import java.util.Set;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class InspectorTest {
  private final Inspector inspector = new Inspector();

  @ParameterizedTest
  @ValueSource(ints = {0, 1, 2049, 3_000_000})
  void theDistanceIsThatOfDoubleArithmeticOverTheNamedParts(int length) {
    Random random = new Random(length);
    ByteBuffer input = buffer(4 * length);
    ByteBuffer output = buffer(4 * length);
    double squares = 3 * 3;
    for (int at = 0; at < input.capacity(); at += 4) {
      input.putFloat(at, (float) random.nextGaussian());
      output.putFloat(at, (float) random.nextGaussian());
      squares += Math.pow((double) input.getFloat(at) - output.getFloat(at), 2);
    }
    FusedBuffers buffers =
        new FusedBuffers()
            .add("narrow", ElementType.FLOAT32, input, output)
            .add("other", ElementType.FLOAT32, buffer(4), buffer(4).putFloat(0, 100))
            .add("wide", ElementType.FLOAT64, buffer(8).putDouble(0, 1), buffer(8).putDouble(0, 4));
    for (int again = 0; again < 2; again++) {
      assertThat(inspector.distance(buffers, Set.of("narrow", "wide")))
          .isCloseTo(Math.sqrt(squares), within(1e-6 * Math.sqrt(squares)));
    }
  }

  @Test
  void aLargePartThatStaysDoesNotHideASmallOneThatMoves() {
    FusedBuffers buffers =
        new FusedBuffers()
            .add(
                "large",
                ElementType.FLOAT32,
                buffer(4).putFloat(0, 1e6f),
                buffer(4).putFloat(0, Math.nextUp(1e6f)));
    assertThat(inspector.isUnmoved(buffers)).isTrue();
    buffers.add("small", ElementType.FLOAT32, buffer(4), buffer(4).putFloat(0, 1e-6f));
    assertThat(inspector.isUnmoved(buffers)).isFalse();
  }

  private static ByteBuffer buffer(int bytes) {
    return ByteBuffer.allocate(bytes).order(LITTLE_ENDIAN);
  }
}
