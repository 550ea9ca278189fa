package io.flotilla.samples.data;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_16;
import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Multiset;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.text.Normalizer;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import java.util.zip.GZIPInputStream;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.ndarray.buffer.DataBuffers;
import org.tensorflow.types.TUint8;

/**
 * A text file as numbered characters, cut into windows. Every twentieth window is for validation,
 * so both sets cover the whole text.
 */
public final class Text {
  /** The characters of a window that are predicted, each from those before it. */
  public static final int CONTEXT = 64;

  private static final int HELD_OUT = 20;
  private static final int MAX_BYTES = 256 << 20;

  /** The rarest characters beyond this many share the last number. */
  private static final int MAX_SYMBOLS = 256;

  private final byte[] symbols;
  private final List<Integer> alphabet;

  private Text(String text) {
    Multiset<Integer> counts = HashMultiset.create();
    text.codePoints().forEach(counts::add);
    List<Integer> byCount =
        counts.elementSet().stream()
            .sorted(
                Comparator.<Integer>comparingInt(counts::count).reversed().thenComparing(c -> c))
            .toList();
    alphabet = byCount.stream().limit(MAX_SYMBOLS).toList();
    Map<Integer, Integer> numbers = new HashMap<>();
    byCount.forEach(character -> numbers.put(character, numbers.size()));
    ByteBuffer numbered = ByteBuffer.allocate(counts.size());
    text.codePoints()
        .forEach(c -> numbered.put((byte) Math.min(numbers.getOrDefault(c, 0), MAX_SYMBOLS - 1)));
    symbols = numbered.array();
  }

  /** Reads UTF-8, UTF-16 with a byte-order mark, or any 8-bit encoding. It may be gzipped. */
  public static Text read(Path file) throws IOException {
    checkArgument(Files.isRegularFile(file), "--data is %s, which is not a text file", file);
    byte[] bytes = atMost(Files.newInputStream(file), file);
    if (startsWith(bytes, 0x1f, 0x8b)) {
      try {
        bytes = atMost(new GZIPInputStream(new ByteArrayInputStream(bytes)), file);
      } catch (IOException e) {
        throw new IOException(file + " is damaged: " + e.getMessage(), e);
      }
    }
    String text = decode(bytes).replace("\uFEFF", "").replace("\r\n", "\n").replace('\r', '\n');
    checkArgument(
        text.indexOf('\0') < 0, "%s is not text, or is UTF-16 with no byte-order mark", file);
    Text read = new Text(Normalizer.normalize(text, Normalizer.Form.NFC));
    checkArgument(
        read.windows() >= HELD_OUT,
        "%s has %s characters, but at least %s are needed",
        file,
        read.symbols.length,
        HELD_OUT * CONTEXT + 1);
    return read;
  }

  /** Returns the character that each number stands for. The last may also stand for rarer ones. */
  public List<String> alphabet() {
    return alphabet.stream().map(Character::toString).toList();
  }

  /** Returns the windows to train on. */
  public int[] train() {
    return IntStream.range(0, windows()).filter(w -> w % HELD_OUT != HELD_OUT - 1).toArray();
  }

  /** Returns how many windows there are to train on. */
  public int trainingWindows() {
    return windows() - windows() / HELD_OUT;
  }

  /** Returns the windows to validate on. */
  public int[] validation() {
    return IntStream.range(0, windows()).filter(w -> w % HELD_OUT == HELD_OUT - 1).toArray();
  }

  /** Returns a row for each window: the character before it, and then its own. */
  public TUint8 batch(int[] windows) {
    ByteBuffer rows = ByteBuffer.allocate(windows.length * (CONTEXT + 1));
    IntStream.of(windows).forEach(window -> rows.put(symbols, window * CONTEXT, CONTEXT + 1));
    return TUint8.tensorOf(Shape.of(windows.length, CONTEXT + 1), DataBuffers.of(rows.array()));
  }

  private int windows() {
    return (symbols.length - 1) / CONTEXT;
  }

  /** A model needs only to tell characters apart, so any 8-bit encoding can be read as Latin-1. */
  private static String decode(byte[] bytes) {
    if (startsWith(bytes, 0xff, 0xfe) || startsWith(bytes, 0xfe, 0xff)) {
      return new String(bytes, UTF_16);
    }
    String utf8 = new String(bytes, UTF_8);
    long damaged = utf8.chars().filter(c -> c == '\uFFFD').count();
    long beyondAscii = utf8.chars().filter(c -> c > 0x7f).count();
    // A few stray bytes do not make a file of UTF-8 one of another encoding.
    return 4 * damaged <= beyondAscii ? utf8 : new String(bytes, ISO_8859_1);
  }

  private static byte[] atMost(InputStream stream, Path file) throws IOException {
    try (stream) {
      byte[] bytes = stream.readNBytes(MAX_BYTES + 1);
      checkArgument(bytes.length <= MAX_BYTES, "%s has more than 256 MB of text", file);
      return bytes;
    }
  }

  private static boolean startsWith(byte[] bytes, int first, int second) {
    return bytes.length >= 2 && bytes[0] == (byte) first && bytes[1] == (byte) second;
  }
}
