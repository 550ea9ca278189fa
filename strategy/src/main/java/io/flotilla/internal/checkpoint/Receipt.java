package io.flotilla.internal.checkpoint;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.ImmutableMap;
import com.google.gson.Gson;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.channels.FileChannel;
import java.nio.charset.CharacterCodingException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.zip.CRC32C;
import java.util.zip.CheckedInputStream;
import org.jspecify.annotations.Nullable;

/**
 * Says that one worker's part of a checkpoint is whole. It is written last, and by a rename.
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

  /** Forces a saved part to disk, and returns its receipt. */
  public static Receipt of(
      Path prefix, long step, int size, List<Integer> ranks, long writtenMs, @Nullable Double loss)
      throws IOException {
    Map<String, Long> files = new TreeMap<>();
    for (String suffix : List.of(".index", ".data-00000-of-00001")) {
      Path file = Path.of(prefix + suffix);
      force(file);
      files.put(file.getFileName().toString(), checksum(file));
    }
    return new Receipt(FORMAT, step, size, ranks, writtenMs, files, loss, false);
  }

  /** Puts this beside the part that has the given prefix, in one atomic step. */
  public void write(Path prefix) throws IOException {
    Path unfinished = Path.of(prefix + ".json.new");
    Files.writeString(unfinished, GSON.toJson(this));
    force(unfinished);
    Files.move(unfinished, fileOf(prefix), StandardCopyOption.ATOMIC_MOVE);
  }

  Receipt amended(List<Integer> ranks, boolean elsewhere) {
    return new Receipt(format, step, size, ranks, writtenMs, files, loss, elsewhere);
  }

  static Path fileOf(Path prefix) {
    return Path.of(prefix + ".json");
  }

  static Receipt read(Path file) throws IOException {
    JsonObject json;
    try {
      json = JsonParser.parseString(Files.readString(file)).getAsJsonObject();
      if (json.get("format").getAsInt() == FORMAT) {
        return GSON.fromJson(json, Receipt.class);
      }
    } catch (RuntimeException | CharacterCodingException e) {
      throw new IOException(file + " is not a receipt", e);
    }
    throw new IllegalStateException(
        file + " has format " + json.get("format") + ", which needs a newer Flotilla");
  }

  /** Throws if a file is not what it was. */
  void verify(Path directory) throws IOException {
    for (Map.Entry<String, Long> entry : files.entrySet()) {
      Path file = directory.resolve(entry.getKey());
      if (!Files.exists(file) || checksum(file) != entry.getValue()) {
        throw new IOException(file + " is missing or has changed");
      }
    }
  }

  private static void force(Path file) throws IOException {
    try (FileChannel channel = FileChannel.open(file, StandardOpenOption.WRITE)) {
      channel.force(true);
    }
  }

  private static long checksum(Path file) throws IOException {
    try (CheckedInputStream in = new CheckedInputStream(Files.newInputStream(file), new CRC32C())) {
      in.transferTo(OutputStream.nullOutputStream());
      return in.getChecksum().getValue();
    }
  }
}
