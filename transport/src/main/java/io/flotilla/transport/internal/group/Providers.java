package io.flotilla.transport.internal.group;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.Iterables;
import com.google.common.collect.Sets;
import io.flotilla.transport.Transport;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.lanes.LaneCount;
import io.flotilla.transport.internal.lanes.LaneProvider;
import io.flotilla.transport.internal.lanes.Lanes;
import java.io.IOException;
import java.util.Map;
import java.util.ServiceLoader;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;

/** Finds transports by name. */
public final class Providers {
  private Providers() {}

  /** Returns the provider that the settings name, if it knows every option that they give. */
  public static TransportProvider find(Settings settings) {
    Map<String, TransportProvider> known = all();
    TransportProvider provider = known.get(settings.transport());
    if (provider == null) {
      throw new IllegalArgumentException(
          "There is no transport '%s' (FLOTILLA_TRANSPORT). The known ones are %s."
              .formatted(settings.transport(), String.join(", ", known.keySet())));
    }
    Set<String> options =
        provider instanceof LaneProvider
            ? Sets.union(provider.options(), Set.of(LaneCount.OPTION))
            : provider.options();
    Set<String> unknown = Sets.difference(settings.transportOptions().keySet(), options);
    checkArgument(
        unknown.isEmpty(),
        "FLOTILLA_TRANSPORT_OPTIONS has %s, but the options of %s are %s",
        unknown,
        provider.name(),
        options);
    if (provider instanceof LaneProvider) {
      LaneCount.chosen(settings.transportOptions()); // It refuses a malformed number.
    }
    return provider;
  }

  /** Opens the transport of one of so many workers, with its lanes if it has any. */
  static Transport open(TransportProvider provider, TransportProvider.Context context, int workers)
      throws IOException {
    return provider instanceof LaneProvider laned
        ? Lanes.open(laned, context, workers)
        : provider.open(context);
  }

  /** Returns every provider on the class path, by name. */
  public static SortedMap<String, TransportProvider> all() {
    SortedMap<String, TransportProvider> known = new TreeMap<>();
    // An application server or Spark may see a user's transport only through the thread's loader.
    Iterables.concat(
            ServiceLoader.load(TransportProvider.class, Providers.class.getClassLoader()),
            ServiceLoader.load(TransportProvider.class))
        .forEach(provider -> known.putIfAbsent(provider.name(), provider));
    return known;
  }
}
