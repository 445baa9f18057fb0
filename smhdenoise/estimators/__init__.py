"""The four estimators. Each fits a model that never changes, and predicts any picks with it.

| Estimator   | Its model            | An image is estimated from            |
| ----------- | -------------------- | ------------------------------------- |
| `wiener`    | `SteerablePCA`       | itself alone                          |
| `landmarks` | `LandmarkModel`      | the class averages that it resembles  |
| `graph`     | `GraphModel`         | all rotations of its neighbours       |
| `volume`    | `VolumeModel`        | the slices of one 3-D map             |

None of them judges itself or another: `validation` does. The landmarks and the volume predict from
`Observations`, and the other two from the coefficients of centred images.
"""
