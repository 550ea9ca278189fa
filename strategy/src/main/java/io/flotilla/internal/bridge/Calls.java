package io.flotilla.internal.bridge;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Maps;
import com.google.gson.Gson;
import com.google.gson.JsonElement;
import io.flotilla.transport.GroupFailureException;
import io.flotilla.transport.internal.group.Attempt;
import io.flotilla.transport.internal.group.Group;
import java.util.SortedMap;
import java.util.TreeMap;

/**
 * Lets the workers that have come to one round tell each other why. Each names its call and adds a
 * message, which is a record of the call's own.
 */
public final class Calls {
  private static final Gson JSON = new Gson();

  private record Envelope(String call, JsonElement message) {}

  private Calls() {}

  /** Returns every worker's message by rank, or fails the job unless all have made one call. */
  public static <M extends Record> SortedMap<Integer, M> allGather(
      Group group, Attempt attempt, String call, M own, Class<M> type) {
    SortedMap<Integer, String> texts =
        attempt.allGather(JSON.toJson(new Envelope(call, encode(own))));
    int first = texts.firstKey();
    SortedMap<Integer, Envelope> said = new TreeMap<>();
    texts.forEach((rank, text) -> said.put(rank, JSON.fromJson(text, Envelope.class)));
    String firstCall = requireNonNull(said.get(first)).call;
    said.forEach((rank, theirs) -> {
      if (!theirs.call.equals(firstCall)) {
        throw group.abort(
            GroupFailureException.Kind.MISMATCH,
            rank,
            "rank %d called %s, but rank %d called %s. All workers must make the same calls in the same order"
                .formatted(first, firstCall, rank, theirs.call));
      }
    });
    return new TreeMap<>(Maps.transformValues(said, theirs -> decode(theirs.message, type)));
  }

  static JsonElement encode(Record message) {
    return JSON.toJsonTree(message);
  }

  static <M extends Record> M decode(JsonElement message, Class<M> type) {
    return JSON.fromJson(message, type);
  }
}
