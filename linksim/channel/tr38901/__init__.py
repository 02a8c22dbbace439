"""The statistical channel model of 3GPP TR 38.901.

Where the standard leaves room, it is read like this:

- A UE's floor, depth, wall and penetration loss are drawn once, for all its links. Indoors, a
  link's outdoor LOS state selects the path loss, ZSD and ZOD offset; the rest is the O2I column's.
- Sites, LOS states and floors have independent large-scale parameters.
- Clusters are not sorted, so that each keeps its identity. The two that are split are chosen at the
  start of a drop. Rays are coupled in one of 256 random orders.
- The K-factor's scaling polynomials are kept above 0.05, since one would cross zero.
- Blockage acts on a whole cluster, at its central angle. The direct ray goes with the first.
- Under procedure A, no path becomes shorter than the direct line. Under wrap-around, a link jumps
  to a nearer image at the next update.
"""
