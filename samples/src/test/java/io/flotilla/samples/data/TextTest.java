package io.flotilla.samples.data;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_16LE;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.joining;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.primitives.Bytes;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.text.Normalizer;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;
import java.util.zip.GZIPOutputStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.ndarray.StdArrays;
import org.tensorflow.types.TUint8;

class TextTest {
  private static final String TEXT = "ééé aa\n".repeat(400);

  @TempDir Path directory;

  @Test
  void charactersAreNumberedByFrequencyAndWindowsAreHeldOutEvenly() throws IOException {
    Text text = read(TEXT.getBytes(UTF_8));
    assertThat(text.alphabet()).containsExactly("é", "a", "\n", " ");
    assertThat(text.validation()).containsExactly(19, 39);
    assertThat(text.train()).hasSize(41).doesNotContain(text.validation());
    assertThat(rows(text)[0]).hasSize(65).startsWith(0, 0, 0, 3, 1, 1, 2, 0);
    assertThat(rows(text)[1][0]).isEqualTo(rows(text)[0][64]);
  }

  @Test
  void everyWayOfSavingATextGivesTheSameNumbers() throws IOException {
    byte[][] expected = rows(read(TEXT.getBytes(UTF_8)));
    for (byte[] saved :
        List.of(
            TEXT.getBytes(ISO_8859_1),
            ("\uFEFF" + TEXT).getBytes(UTF_8),
            ("\uFEFF" + TEXT.replace("\n", "\r\n")).getBytes(UTF_16LE),
            Normalizer.normalize(TEXT.replace('\n', '\r'), Normalizer.Form.NFD).getBytes(UTF_8),
            gzipped())) {
      assertThat(rows(read(saved))).isDeepEqualTo(expected);
    }
  }

  @Test
  void aStrayByteIsOneMoreCharacter() throws IOException {
    Text text = read(Bytes.concat(TEXT.getBytes(UTF_8), new byte[] {(byte) 0xff}));
    assertThat(text.alphabet()).hasSize(5);
    assertThat(text.train()).hasSize(41);
  }

  @Test
  void theRarestOfManyCharactersShareANumber() throws IOException {
    String many =
        IntStream.range(0, 2000).mapToObj(i -> Character.toString(0x20000 + i)).collect(joining());
    Text text = read(many.getBytes(UTF_8));
    assertThat(text.alphabet()).hasSize(256);
    assertThat(rows(text)[5]).containsOnly(255);
  }

  @Test
  void whatIsNotATextIsRefusedByName() {
    assertThatThrownBy(() -> read(new byte[0])).hasMessageContaining("text.txt has 0 characters");
    assertThatThrownBy(() -> read(TEXT.getBytes(UTF_16LE))).hasMessageContaining("byte-order mark");
    assertThatThrownBy(() -> read(Arrays.copyOf(gzipped(), 20))).hasMessageContaining("damaged");
    assertThatThrownBy(() -> Text.read(directory)).hasMessageContaining("not a text file");
  }

  private Text read(byte[] bytes) throws IOException {
    return Text.read(Files.write(directory.resolve("text.txt"), bytes));
  }

  private static byte[][] rows(Text text) {
    try (TUint8 batch = text.batch(text.train())) {
      return StdArrays.array2dCopyOf(batch);
    }
  }

  private static byte[] gzipped() throws IOException {
    ByteArrayOutputStream bytes = new ByteArrayOutputStream();
    try (OutputStream out = new GZIPOutputStream(bytes)) {
      out.write(TEXT.getBytes(UTF_8));
    }
    return bytes.toByteArray();
  }
}
