package io.flotilla.internal.checkpoint;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.CharMatcher;
import com.google.common.collect.ImmutableList;
import com.google.common.collect.ImmutableMap;
import com.google.gson.Gson;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import io.flotilla.internal.storage.Storage;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.zip.CRC32C;
import java.util.zip.CheckedInputStream;
import org.jspecify.annotations.Nullable;

/**
 * Says that one worker's part of a checkpoint is whole. It is written last.
 *
 * @param ranks the workers whose parts are expected
 * @param writtenMs the time, or later if that is needed to come after the checkpoints before it
 * @param files the CRC-32C of each of the part's files, by name
 * @param loss the figure by which the best checkpoint is kept, if the program gave one
 * @param elsewhere whether the other parts are known to have been saved in other directories
 */
public record Receipt(
    int format,
    long step,
    int size,
    List<Integer> ranks,
    long writtenMs,
    Map<String, Long> files,
    @Nullable Double loss,
    boolean elsewhere) {
  /** The version of the layout. */
  public static final int FORMAT = 1;

  private static final Gson GSON = new Gson();

  /** Refuses a receipt with a field missing. */
  public Receipt {
    ranks = ImmutableList.copyOf(ranks);
    files = ImmutableMap.copyOf(files);
    checkArgument(!ranks.isEmpty() && !files.isEmpty());
  }

  /** Says that a file could be read, and holds no receipt. */
  static final class MalformedException extends IOException {
    private static final long serialVersionUID = 1;

    private final boolean cutShort;

    private MalformedException(Path file, boolean cutShort, RuntimeException cause) {
      super(file + " is not a receipt", cause);
      this.cutShort = cutShort;
    }

    /** Returns whether it holds the start of one. */
    boolean isCutShort() {
      return cutShort;
    }
  }

  /** Puts this beside a rank's part. */
  public void write(Path directory, int rank) throws IOException {
    Storage.write(directory.resolve(nameOf(rank)), GSON.toJson(this).getBytes(UTF_8));
  }

  Receipt amended(List<Integer> ranks, boolean elsewhere) {
    return new Receipt(format, step, size, ranks, writtenMs, files, loss, elsewhere);
  }

  static String nameOf(int rank) {
    return "rank-" + rank + ".json";
  }

  static boolean isWhole(Path file) throws IOException {
    try {
      var unused = read(file);
      return true;
    } catch (MalformedException e) {
      return false;
    }
  }

  static Receipt read(Path file) throws IOException {
    String text = new String(Storage.read(file), UTF_8);
    JsonObject json;
    try {
      json = JsonParser.parseString(text).getAsJsonObject();
      if (json.get("format").getAsInt() == FORMAT) {
        return GSON.fromJson(json, Receipt.class);
      }
    } catch (RuntimeException e) {
      boolean unclosed = CharMatcher.is('{').countIn(text) > CharMatcher.is('}').countIn(text);
      throw new MalformedException(file, text.isEmpty() || unclosed, e);
    }
    throw new IllegalStateException(
        file + " has format " + json.get("format") + ", which needs a newer Flotilla");
  }

  /** Throws if a file of the part with this local prefix is not what it was. */
  void verify(Path prefix) throws IOException {
    for (Map.Entry<String, Long> entry : files.entrySet()) {
      Path file = prefix.resolveSibling(entry.getKey());
      if (!Files.exists(file) || checksum(file) != entry.getValue()) {
        throw new IOException(file + " is missing or has changed");
      }
    }
  }

  static long checksum(Path file) throws IOException {
    try (CheckedInputStream in = new CheckedInputStream(Files.newInputStream(file), new CRC32C())) {
      in.transferTo(OutputStream.nullOutputStream());
      return in.getChecksum().getValue();
    }
  }
}
