package io.flotilla.transport.internal.net;

/** A transport that can prove that some data stays on the machine. All other data is sealed. */
public interface LocalPaths {
  /**
   * Returns whether nothing that this worker and a peer send each other can leave the machine. The
   * peer must be on this host, and then gives the same answer.
   */
  boolean staysOnMachine(String peerAddress);

  /** Returns whether the links with a peer go through shared memory, and so need no lanes. */
  default boolean sharesMemoryWith(String peerAddress) {
    return false;
  }
}
