package io.flotilla.transport.internal.memory;

import static com.google.common.base.Preconditions.checkState;

import io.flotilla.transport.Transport;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.net.LocalPaths;
import java.nio.ByteBuffer;
import java.util.HashMap;
import java.util.Map;
import java.util.ServiceLoader;
import java.util.UUID;

/** The {@code memory} transport, for workers that are threads of one JVM. */
public final class MemoryProvider implements TransportProvider {
  private static final String THIS_JVM = UUID.randomUUID().toString();
  private static final Map<Long, ByteBuffer> HALF_OPEN = new HashMap<>();

  /** For {@link ServiceLoader}. */
  public MemoryProvider() {}

  @Override
  public String name() {
    return "memory";
  }

  @Override
  public Transport open(Context context) {
    return new InMemory();
  }

  private static final class InMemory implements Transport, LocalPaths {
    @Override
    public String address() {
      return THIS_JVM;
    }

    @Override
    public Outbox openOutbox(long linkId, String peerAddress) {
      return end(linkId, peerAddress);
    }

    @Override
    public Inbox openInbox(long linkId, String peerAddress) {
      return end(linkId, peerAddress);
    }

    @Override
    public boolean staysOnMachine(String peerAddress) {
      return true;
    }

    @Override
    public void close() {
      // There is nothing to free but the links, which are closed one by one.
    }
  }

  private static synchronized MessageRing end(long linkId, String peerAddress) {
    checkState(
        peerAddress.equals(THIS_JVM),
        "the memory transport joins threads of one JVM, not processes: use aeron or tcp");
    ByteBuffer shared = HALF_OPEN.remove(linkId);
    if (shared == null) {
      shared = ByteBuffer.allocateDirect(MessageRing.LENGTH);
      HALF_OPEN.put(linkId, shared);
    }
    return new MessageRing(shared, () -> forget(linkId));
  }

  private static synchronized void forget(long linkId) {
    HALF_OPEN.remove(linkId);
  }
}
