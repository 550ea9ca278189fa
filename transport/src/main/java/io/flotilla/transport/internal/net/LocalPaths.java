package io.flotilla.transport.internal.net;

/** A transport that can prove that some data stays on the machine. All other data is sealed. */
public interface LocalPaths {
  /**
   * Returns whether nothing that this worker and a peer send each other can leave the machine. The
   * peer must be on this host, and then gives the same answer.
   */
  boolean staysOnMachine(String peerAddress);
}
