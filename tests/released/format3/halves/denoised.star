
# version 30001

data_optics

loop_
_rlnOpticsGroup #1
_rlnOpticsGroupName #2
_rlnImagePixelSize #3
_rlnImageSize #4
_rlnImageDimensionality #5
_rlnVoltage #6
_rlnSphericalAberration #7
_smhPlaceholders #8
_smhReplacedColumns #9
_smhRawDirectory #10
_smhNameStyle #11
1 opticsGroup1 20 16 2 300 2.7 rlnVoltage,rlnSphericalAberration rlnImageOriginalName /data/project/centered relion


# version 30001

data_particles

loop_
_rlnImageName #1
_rlnOpticsGroup #2
_rlnRandomSubset #3
_rlnAngleRot #4
_rlnAngleTilt #5
_rlnAnglePsi #6
_rlnClassNumber #7
_smhTrueKind #8
_rlnParticleFigureOfMerit #9
_smhReason #10
_smhRepeatOf #11
_rlnImageOriginalName #12
000001@/data/project/halves/denoised.mrcs 1 2 153.3443705 106.028634 -167.4169047 1 particle 0.5 none 0 000001@particles.mrcs
000002@/data/project/halves/denoised.mrcs 1 1 97.76867631 72.15756835 -46.33373681 1 particle 0.5 none 0 000002@particles.mrcs
000003@/data/project/halves/denoised.mrcs 1 1 -176.6052763 97.29235798 51.37231847 1 particle 0.5 none 0 000003@particles.mrcs
000004@/data/project/halves/denoised.mrcs 1 1 40.74279353 104.3244891 158.4221617 1 particle 0.5 none 0 000004@particles.mrcs
000005@/data/project/halves/denoised.mrcs 1 1 -56.61261875 138.7841155 -120.4208327 1 particle 0.5 none 0 000005@particles.mrcs
000006@/data/project/halves/denoised.mrcs 1 2 12.81795965 46.5188738 117.3752743 1 particle 0.5 none 0 000006@particles.mrcs
000007@/data/project/halves/denoised.mrcs 1 2 83.20903007 73.68254659 -3.5131549 1 particle 0.5 none 0 000007@particles.mrcs
000008@/data/project/halves/denoised.mrcs 1 1 117.7045073 135.4216208 -124.746378 1 particle 0.5 none 0 000008@particles.mrcs
000009@/data/project/halves/denoised.mrcs 1 2 -164.1481307 98.81339245 -172.5016743 1 particle 0.5 none 0 000009@particles.mrcs
000010@/data/project/halves/denoised.mrcs 1 2 102.6627877 69.55898109 17.73939339 1 particle 0.5 none 0 000010@particles.mrcs
000011@/data/project/halves/denoised.mrcs 1 2 42.26810667 139.0563091 -89.48895222 1 particle 0.5 none 0 000011@particles.mrcs
000012@/data/project/halves/denoised.mrcs 1 2 11.495529 157.5435371 44.86229969 1 particle 0.5 none 0 000012@particles.mrcs
000013@/data/project/halves/denoised.mrcs 1 2 -68.41740367 8.543050675 41.00033009 1 particle 0.5 none 0 000013@particles.mrcs
000014@/data/project/halves/denoised.mrcs 1 1 167.5778642 115.95597 172.5349171 1 particle 0.5 none 0 000014@particles.mrcs
000015@/data/project/halves/denoised.mrcs 1 1 -36.01242911 25.24567781 127.6929715 1 particle 0.5 none 0 000015@particles.mrcs
000016@/data/project/halves/denoised.mrcs 1 1 74.47567149 80.7454168 99.84965206 1 particle 0.5 none 0 000016@particles.mrcs
000017@/data/project/halves/denoised.mrcs 1 1 -118.2638819 98.33819093 -72.31792276 1 particle 0.5 none 0 000017@particles.mrcs
000018@/data/project/halves/denoised.mrcs 1 1 148.3065356 90.19537633 -10.63144696 1 particle 0.5 none 0 000018@particles.mrcs
000019@/data/project/halves/denoised.mrcs 1 1 146.4537359 60.85793182 -68.1681037 1 particle 0.5 none 0 000019@particles.mrcs
000020@/data/project/halves/denoised.mrcs 1 2 -65.81145998 93.28429046 -0.02648054836 1 particle 0.5 none 0 000020@particles.mrcs
000021@/data/project/halves/denoised.mrcs 1 2 45.07536198 151.9490879 86.02441974 1 particle 0.5 none 0 000021@particles.mrcs
000022@/data/project/halves/denoised.mrcs 1 2 19.16455671 161.7561465 128.2611171 1 particle 0.5 none 0 000022@particles.mrcs
000023@/data/project/halves/denoised.mrcs 1 1 -61.00967819 94.68145729 -40.35120946 1 particle 0.5 none 0 000023@particles.mrcs
000024@/data/project/halves/denoised.mrcs 1 2 128.2827845 167.8361792 -163.3942987 1 particle 0.5 none 0 000024@particles.mrcs
000025@/data/project/halves/denoised.mrcs 1 1 -99.04155525 94.16645327 109.3941574 1 particle 0.5 none 0 000025@particles.mrcs
000026@/data/project/halves/denoised.mrcs 1 1 155.8955651 123.6374775 -14.10607247 1 particle 0.5 none 0 000026@particles.mrcs
000027@/data/project/halves/denoised.mrcs 1 1 119.3374588 81.94719427 94.63336236 1 particle 0.5 none 0 000027@particles.mrcs
000028@/data/project/halves/denoised.mrcs 1 1 42.93049514 72.70267642 71.77635414 1 particle 0.5 none 0 000028@particles.mrcs
000029@/data/project/halves/denoised.mrcs 1 1 46.43471735 71.46139641 119.1250527 1 particle 0.5 none 0 000029@particles.mrcs
000030@/data/project/halves/denoised.mrcs 1 2 -143.4637992 137.3286537 53.54016671 1 particle 0.5 none 0 000030@particles.mrcs
000031@/data/project/halves/denoised.mrcs 1 1 133.6841523 97.66613116 -8.344747057 1 particle 0.5 none 0 000031@particles.mrcs
000032@/data/project/halves/denoised.mrcs 1 1 30.97679752 56.62436615 171.8237769 1 particle 0.5 none 0 000032@particles.mrcs
000033@/data/project/halves/denoised.mrcs 1 2 -84.55783862 99.18300915 156.4550106 1 particle 0.5 none 0 000033@particles.mrcs
000034@/data/project/halves/denoised.mrcs 1 1 -72.35209344 53.84989527 -75.27065859 1 particle 0.5 none 0 000034@particles.mrcs
000035@/data/project/halves/denoised.mrcs 1 1 118.3360974 149.4236929 -87.50716736 1 particle 0.5 none 0 000035@particles.mrcs
000036@/data/project/halves/denoised.mrcs 1 2 100.4161657 41.05117528 123.6863268 1 particle 0.5 none 0 000036@particles.mrcs
000037@/data/project/halves/denoised.mrcs 1 2 11.34470835 104.2126944 104.803539 1 particle 0.5 none 0 000037@particles.mrcs
000038@/data/project/halves/denoised.mrcs 1 2 173.1205922 98.86982727 -119.0692797 1 particle 0.5 none 0 000038@particles.mrcs
000039@/data/project/halves/denoised.mrcs 1 2 -137.0284874 57.72598481 38.1563333 1 particle 0.5 none 0 000039@particles.mrcs
000040@/data/project/halves/denoised.mrcs 1 1 -34.5168219 93.01959448 -25.58530815 1 particle 0.5 none 0 000040@particles.mrcs
000041@/data/project/halves/denoised.mrcs 1 2 -103.7161995 93.32717008 62.31676643 1 particle 0.5 none 0 000041@particles.mrcs
000042@/data/project/halves/denoised.mrcs 1 1 61.6873782 89.02675023 -178.8608427 1 particle 0.5 none 0 000042@particles.mrcs
000043@/data/project/halves/denoised.mrcs 1 2 -145.9878998 52.87659016 -97.43953486 1 particle 0.5 none 0 000043@particles.mrcs
000044@/data/project/halves/denoised.mrcs 1 2 -163.4886815 97.41033039 44.49002226 1 particle 0.5 none 0 000044@particles.mrcs
000045@/data/project/halves/denoised.mrcs 1 2 30.2052712 94.7754879 61.58795207 1 particle 0.5 none 0 000045@particles.mrcs
000046@/data/project/halves/denoised.mrcs 1 2 -77.41262882 98.27561292 -171.0518866 1 particle 0.5 none 0 000046@particles.mrcs
000047@/data/project/halves/denoised.mrcs 1 2 137.6321098 32.9678672 -174.8392451 1 particle 0.5 none 0 000047@particles.mrcs
000048@/data/project/halves/denoised.mrcs 1 1 -145.938732 135.7134359 -30.43996715 1 particle 0.5 none 0 000048@particles.mrcs
000049@/data/project/halves/denoised.mrcs 1 2 -152.0404666 115.249164 -138.1369604 1 particle 0.5 none 0 000049@particles.mrcs
000050@/data/project/halves/denoised.mrcs 1 1 -93.62240645 107.1830997 174.5993141 1 particle 0.5 none 0 000050@particles.mrcs
000051@/data/project/halves/denoised.mrcs 1 1 -21.88016706 74.86856318 -144.7013451 1 particle 0.5 none 0 000051@particles.mrcs
000052@/data/project/halves/denoised.mrcs 1 2 -141.0387662 125.5428932 -178.6885929 1 particle 0.5 none 0 000052@particles.mrcs
000053@/data/project/halves/denoised.mrcs 1 2 26.76123949 67.85669812 -90.57195737 1 particle 0.5 none 0 000053@particles.mrcs
000054@/data/project/halves/denoised.mrcs 1 2 39.62872571 138.0066054 168.9494502 1 particle 0.5 none 0 000054@particles.mrcs
000055@/data/project/halves/denoised.mrcs 1 2 -60.58214175 169.81805 -145.6949193 1 particle 0.5 none 0 000055@particles.mrcs
000056@/data/project/halves/denoised.mrcs 1 1 168.9559815 49.83624478 18.04248968 1 particle 0.5 none 0 000056@particles.mrcs
000057@/data/project/halves/denoised.mrcs 1 1 13.16318726 146.6709157 -17.29328152 1 particle 0.5 none 0 000057@particles.mrcs
000058@/data/project/halves/denoised.mrcs 1 1 125.9014155 84.36495056 123.4720594 1 particle 0.5 none 0 000058@particles.mrcs
000059@/data/project/halves/denoised.mrcs 1 2 68.80488253 105.470991 98.64710502 1 particle 0.5 none 0 000059@particles.mrcs
000060@/data/project/halves/denoised.mrcs 1 2 -110.9777241 59.43367445 -93.81659793 1 particle 0.5 none 0 000060@particles.mrcs
000061@/data/project/halves/denoised.mrcs 1 1 96.17192138 118.6092741 42.76518159 1 particle 0.5 none 0 000061@particles.mrcs
000062@/data/project/halves/denoised.mrcs 1 1 -144.2883366 78.1697767 158.5308355 1 particle 0.5 none 0 000062@particles.mrcs
000063@/data/project/halves/denoised.mrcs 1 2 19.27947723 86.51126692 -12.62806484 1 particle 0.5 none 0 000063@particles.mrcs
000064@/data/project/halves/denoised.mrcs 1 1 55.06963682 109.7602946 97.53725641 1 particle 0.5 none 0 000064@particles.mrcs

